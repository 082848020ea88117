/** Sending a message, and looking up what became of it. */

import * as v from "valibot";
import { MAX_RECIPIENTS } from "../../core/limits.ts";
import type { Context } from "../../core/runtime/context.ts";
import { parseAddress } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { ApexError, errorOf } from "../codec/error.ts";
import { formatOperation } from "../codec/operations.ts";
import { formatTiming, internalOption } from "../codec/options.ts";
import type { Option, Status } from "../codec/types.ts";
import { reply } from "../options/reply.ts";
import { mayActAs } from "../relay/authority.ts";
import { Directory } from "../relay/directory.ts";
import { submit } from "../relay/submit.ts";
import { openTracking, readTracking } from "../services/report/tracking.ts";
import { Flag, readBody, Text, wholeNumber } from "./body.ts";
import { CONTENT_FIELDS, dataOf, idempotencyKeyOf, originatorOf } from "./datagram.ts";
import type { Call, HttpResponse } from "./exchange.ts";
import { claimKey, type Served, settleKey } from "./idempotency.ts";

export const MESSAGE_FIELDS = {
  from: v.nullish(Text),
  to: v.union(
    [Text, v.pipe(v.array(Text), v.minLength(1, "must name a recipient"))],
    "must be an address or a list of them",
  ),
  ...CONTENT_FIELDS,
  hold: v.nullish(Flag),
  deadline: v.nullish(wholeNumber(1)),
  track: v.nullish(Flag),
  inReplyTo: v.nullish(wholeNumber(1, undefined, "a request's transID")),
};

type Fields = v.InferOutput<v.ObjectSchema<typeof MESSAGE_FIELDS, undefined>>;

export async function send(context: Context, call: Call): Promise<HttpResponse> {
  const fields = readBody(call, MESSAGE_FIELDS);
  const from = originatorOf(call, fields);
  const to = [...new Set([fields.to].flat().map((each) => parseAddress(each).identity))];
  if (to.length > MAX_RECIPIENTS)
    throw new ApexError(554, `to is past the limit of ${MAX_RECIPIENTS} recipients`);
  const data = dataOf(from, to, optionsOf(fields), fields);
  const key = idempotencyKeyOf(call, from);
  const fingerprint = digest(formatOperation(data), String(Boolean(fields.track)));
  const seed = key ? digest(key, fingerprint) : context.randomId();

  // These go side by side, so that a send waits for no more calls than on a socket.
  const withRecords = fields.track ? [from] : [];
  const reading = Directory.read(context, { originators: [from], recipients: to, withRecords });
  const opening = fields.track ? openTracking(context, from, to, seed) : undefined;
  const claiming = key ? claimKey(context, key, fingerprint) : undefined;
  await Promise.allSettled([reading, opening, claiming]);
  const claim = await claiming;

  let served: Served = "nobody";
  try {
    const [directory, tracking] = [await reading, await opening];
    const accepted = { status: 202, body: { id: tracking?.id ?? digest(seed) } };
    if (claim?.use === "accepted") return accepted;
    const asking = tracking ? [internalOption("statusRequest", { transID: tracking.transID })] : [];
    const submission = {
      data: { ...data, options: [...data.options, ...asking] },
      keyed: claim && { key: seed, again: claim.use === "repeat", relays: 0 },
    };
    served = "some";
    const [refusal] = await submit(context, call.principal, [submission], { directory });
    served = servedDespite(refusal);
    if (refusal) throw errorOf(refusal);
    return accepted;
  } finally {
    if (claim) context.later.add(() => settleKey(context, claim, served));
  }
}

function servedDespite(refusal: Status | undefined): Served {
  if (!refusal) return "all";
  return refusal.text.endsWith("the other recipients were served") ? "some" : "nobody";
}

export async function outcomes(
  { table }: Context,
  { principal, parameters: { id = "" } }: Call,
): Promise<HttpResponse> {
  const tracked = /^[\w-]{20}$/.test(id) ? await readTracking(table, id) : undefined;
  if (!tracked || !mayActAs(principal, tracked.sender))
    throw new ApexError(
      550,
      "this token has sent no message with that id and with track, in the last 30 days",
    );
  return { status: 200, body: { outcomes: tracked.outcomes } };
}

function optionsOf({ hold, deadline, inReplyTo }: Fields): Option[] {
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
