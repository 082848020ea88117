/** An endpoint's mailbox without a socket: reading it, and emptying it when its user is erased. */

import * as v from "valibot";
import { ERASED_AT_ONCE, forgetBelongings } from "../../../core/identity/belongings.ts";
import {
  extentOf,
  forgetGroup,
  LONGEST_RUN_MS,
  mailboxKey,
  PARKED,
  payerKey,
  purgeLanes,
  purgeParked,
  readMailbox,
} from "../../../core/mailbox/index.ts";
import { type Job, untilGone } from "../../../core/runtime/jobs.ts";
import { Flag, field, fields, Identity, optional, Text, wholeNumber } from "../../api/fields.ts";
import { type ApiService, callerPrincipal, operation, runInRequest } from "../../api/operation.ts";
import { NOT_NOW } from "../../codec/types.ts";
import { endpointMailbox, mailboxIdOf } from "../../relay/endpoints.ts";
import { awayKey, senderNameKey } from "../../relay/handlers/away.ts";
import { KEPT } from "../../relay/kept-answers.ts";
import type { ApexContext } from "../../relay/service.ts";
import { pull } from "./pull.ts";

const MOST_AT_ONCE = 200;

const AnswerFields = v.object(
  {
    id: field(Text, "A delivery's id."),
    code: v.pipe(
      v.number("must be a number"),
      v.check(
        (code) => code === 250 || code === NOT_NOW || (Number.isInteger(code) && code >= 400 && code <= 999),
        "must be 250, 350, or from 400 to 999",
      ),
      v.description("250 acknowledges, 350 says not now, and 400 to 999 refuse for good."),
    ),
    text: v.optional(
      v.pipe(
        Text,
        v.transform((text) => text.slice(0, 1000).replace(/\p{Cs}/gu, "")),
        v.string(),
      ),
      "",
    ),
  },
  "is missing",
);

const pullOperation = operation({
  name: "pull",
  isFreeForFunctions: true,
  input: fields({
    address: field(Identity, "A whole address."),
    reader: field(
      v.pipe(Text, v.regex(/^[\w-]{16,64}$/, "must be 16 to 64 random letters, digits, - or _")),
      "Random, and the same in all of one reader's requests.",
    ),
    lifetime: optional(
      wholeNumber(1, LONGEST_RUN_MS, "milliseconds"),
      "In the first request only: after this long the reader counts as dead.",
    ),
    answers: optional(
      v.pipe(
        v.array(AnswerFields, "must be a list"),
        v.maxLength(MOST_AT_ONCE, `must have at most ${MOST_AT_ONCE}`),
      ),
      "The answers to earlier deliveries.",
    ),
    limit: optional(
      wholeNumber(0, MOST_AT_ONCE, "messages"),
      "How many further messages it wants, by default none.",
    ),
    leave: optional(Flag, "It is the last request. What the reader has not answered is unread again."),
  }),
  http: {
    method: "POST",
    path: "/v1/endpoints/{address}/pull",
    summary: "Read an endpoint's mailbox",
    description: "For the endpoint's token or an admin's. `messageHandler` reads this way.",
    success: {
      status: 200,
      description: "The next deliveries, which may be none.",
      fields: {
        reading: field(v.boolean(), "False if this reader does not have the mailbox, and should end."),
        deliveries: v.array(
          v.strictObject({ id: Text, payload: field(Text, "The `data` element, as on a socket.") }),
        ),
      },
    },
  },
  needs: (_call, { address }) => [{ to: "act-as", address, doing: "read" }],
  repeats: "harmless",
  run: (call, request) => pull(call.context, callerPrincipal(call), request.address, request),
});

/** From the purge on nothing is delivered. A sweep then deletes the data, and tells the senders who asked. */
async function* emptying(context: ApexContext, endpoint: string): Job {
  const mailbox = endpointMailbox(context, mailboxIdOf(endpoint));
  const { pk } = mailboxKey(mailbox.id);
  const purgingParked = (): Job =>
    untilGone(context, { pk, prefix: PARKED, limit: ERASED_AT_ONCE }, (items) =>
      purgeParked(
        mailbox,
        items.map(({ sk }) => sk.slice(PARKED.length)),
      ),
    );

  // A paused message may go back into its lane meanwhile, or one in a lane be parked.
  yield* purgingParked();
  const extent = extentOf(await readMailbox(mailbox));
  if (extent) await purgeLanes(mailbox, extent);
  yield* purgingParked();
  yield* untilGone(context, { pk, prefix: KEPT });
  await context.table.delete(awayKey(mailbox.id));
  await forgetGroup(mailbox);
}

export const mailboxesService: ApiService = {
  name: "mailboxes",
  operations: [pullOperation],
  keys: [payerKey, senderNameKey],

  async *erase(context, user) {
    yield* emptying(context, user);
    yield* forgetBelongings(context, user, "mailbox", (name) =>
      runInRequest(context, emptying(context, name), "there is more to erase"),
    );
  },
};
