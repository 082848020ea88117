/** Sending a message without a socket, and looking up what became of it. */

import * as v from "valibot";
import { rateRefusal } from "../../../core/connection/gate.ts";
import { forgetBelongings } from "../../../core/identity/belongings.ts";
import { callBudget, spend } from "../../../core/identity/budgets.ts";
import { MAX_RECIPIENTS } from "../../../core/limits.ts";
import { allOf } from "../../../core/runtime/context.ts";
import { isService } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { byteLength } from "../../../core/values/text.ts";
import { CONTENT_FIELDS, dataOf, FROM } from "../../api/content.ts";
import { Flag, field, fields, Identity, oneOrMore, optional, Text, wholeNumber } from "../../api/fields.ts";
import {
  type ApiService,
  type Call,
  callerAddress,
  callerPrincipal,
  operation,
} from "../../api/operation.ts";
import { PartlyDone } from "../../api/repeats.ts";
import { ApexError, errorOf, refusal } from "../../codec/error.ts";
import { formatOperation } from "../../codec/operations.ts";
import { formatTiming, internalOption } from "../../codec/options.ts";
import type { Data, Option } from "../../codec/types.ts";
import { reply } from "../../options/reply.ts";
import { Directory } from "../../relay/directory.ts";
import { handlerFor } from "../../relay/handlers/addresses.ts";
import { eraseTracking, openTracking, readTracking } from "../../relay/reports/tracking.ts";
import { submit } from "../../relay/submit.ts";
import { may } from "../../rights/decide.ts";

/** About what it takes to store a message for a function and have it pulled, besides one call for each KiB. */
const FORWARDING_CALLS = 10;

const MESSAGE = fields({
  from: FROM,
  to: field(
    v.pipe(
      oneOrMore(Identity, "must be an address or a list of them"),
      v.minLength(1, "must name a recipient"),
    ),
    `Up to ${MAX_RECIPIENTS} addresses. A single one may stand without its list.`,
  ),
  ...CONTENT_FIELDS,
  hold: optional(Flag, "Keep it for a recipient who is absent."),
  deadline: optional(
    wholeNumber(1, undefined, "milliseconds"),
    "It is never delivered later than this after it is accepted.",
  ),
  track: optional(Flag, "Keep its outcomes for 30 days."),
  inReplyTo: optional(wholeNumber(1), "The transID of the request that it answers."),
});

type Message = v.InferOutput<typeof MESSAGE>;

const send = operation({
  name: "send",
  isFreeForFunctions: true,
  input: MESSAGE,
  http: {
    method: "POST",
    path: "/v1/messages",
    summary: "Send a message",
    description: "For an endpoint's token or an admin's.",
    success: {
      status: 202,
      description: "The relay has accepted it, and stored it if it is held.",
      fields: { id: Text },
    },
  },
  actsAs: { field: "from", doing: "send as" },
  read: datagramOf,
  // Each recipient's own entries are for the relay to ask, and their refusal is an outcome.
  needs: () => [],
  repeats: "once",
  fingerprint: (call, message) =>
    digest(formatOperation(datagramOf(call, message)), String(Boolean(message.track))),

  /** These go beside the taking of the key, so that a send waits for no more calls than on a socket. */
  async prepare(call, { track }, data, attemptId) {
    const { context } = call;
    const [from, recipients] = [callerAddress(call), data.recipients.map(({ identity }) => identity)];
    const seed = attemptId ?? context.randomId();
    const [directory, tracking] = await allOf(
      Directory.read(context, { originators: [from], recipients, withRecords: track ? [from] : [] }),
      track ? openTracking(context, from, recipients, seed) : undefined,
    );
    return { directory, id: tracking?.id ?? digest(seed), transID: tracking?.transID };
  },

  async run(call, _message, data, { directory, id, transID }) {
    await chargeForwarding(call, data);
    const asking = transID ? [internalOption("statusRequest", { transID })] : [];
    const submission = { data: { ...data, options: [...data.options, ...asking] }, keyed: call.attempt };
    const [refused] = await submit(call.context, callerPrincipal(call), [submission], { directory });
    if (refused)
      throw refused.isPartial ? new PartlyDone(refused.code, refused.text, refused) : errorOf(refused);
    return { id };
  },
});

const outcomes = operation({
  name: "outcomes",
  input: fields({ id: field(Text, "From the answer to `send`.") }),
  http: {
    method: "GET",
    path: "/v1/messages/{id}",
    summary: "Look up what became of a message",
    description: "For its sender or an admin, if it was sent with `track` in the last 30 days.",
    success: {
      status: 200,
      description: "The outcomes that are known so far, in the order of the recipients.",
      fields: {
        outcomes: v.array(
          v.strictObject({
            recipient: Text,
            code: field(v.number(), "250 if the recipient acknowledged it."),
            text: Text,
          }),
        ),
      },
    },
  },
  needs: () => [],
  repeats: "harmless",
  async run({ context: { table, settings }, caller }, { id }) {
    const tracked = /^[\w-]{20}$/.test(id) ? await readTracking(table, id) : undefined;
    // Another's message is answered like an unknown one, so that nobody learns which ids exist.
    if (!tracked || !may(settings, caller, { to: "act-as", address: tracked.sender, doing: "look up" }))
      throw new ApexError(
        550,
        "this token has sent no message with that id and with track, in the last 30 days",
      );
    return { outcomes: tracked.outcomes };
  },
});

export const messagesService: ApiService = {
  name: "messages",
  operations: [send, outcomes],
  erase: (context, user) => forgetBelongings(context, user, "tracked", (id) => eraseTracking(context, id)),
};

/** A function's sends to users are free. Those to functions and services are not, or they could multiply without any bound. */
async function chargeForwarding(call: Call, data: Data): Promise<void> {
  const { context } = call;
  const principal = callerPrincipal(call);
  if (!principal.isFunction) return;
  const forwarded = data.recipients.filter(
    ({ identity }) => isService(identity) || handlerFor(context.settings, identity),
  );
  if (forwarded.length === 0) return;
  const pastRate = rateRefusal(context, { principal });
  if (pastRate) throw refusal("rate-limited", pastRate.text, pastRate);
  const each = FORWARDING_CALLS + byteLength(formatOperation(data)) / 1024;
  await spend(context, callBudget(context.settings, principal), each * forwarded.length);
}

function datagramOf(call: Call, message: Message): Data {
  const to = [...new Set(message.to)];
  if (to.length > MAX_RECIPIENTS)
    throw new ApexError(554, `to is past the limit of ${MAX_RECIPIENTS} recipients`);
  return dataOf(callerAddress(call), to, optionsOf(message), message);
}

function optionsOf({ hold, deadline, inReplyTo }: Message): Option[] {
  const timing = formatTiming({
    noLaterThan: deadline ?? 0,
    reportAfter: 0,
    returnTrip: 0,
    reportErrors: false,
  });
  return [
    ...(hold ? [internalOption("hold4Endpoint")] : []),
    ...(deadline
      ? [internalOption("dataTiming", { targetHop: "all", mustUnderstand: true, content: timing })]
      : []),
    ...(inReplyTo ? [internalOption(reply.name, { external: true, transID: inReplyTo })] : []),
  ];
}
