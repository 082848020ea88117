/** Reading an endpoint's mailbox without a socket, as an `onMessage` function does: one request after another. */

import type { Session } from "../../../core/connection/session.ts";
import type { Principal } from "../../../core/identity/tokens.ts";
import {
  beginVisit,
  endVisit,
  type LaneEntry,
  type MailboxRecord,
  putBack,
  takeUpTo,
} from "../../../core/mailbox/index.ts";
import { byteLength } from "../../../core/values/text.ts";
import { ApexError } from "../../codec/error.ts";
import type { Pull, Pulled } from "../../codec/functions.ts";
import { parseOperation } from "../../codec/operations.ts";
import { NOT_NOW } from "../../codec/types.ts";
import { type Answer, answer } from "../../operations/answer.ts";
import { payloadAt } from "../../relay/copy.ts";
import { formatDeliveryId } from "../../relay/delivery-id.ts";
import { endpointMailbox, mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { outOf, PULLING, paceAfter, readsSingly, showsCrash, toBlame } from "./crashes.ts";

/** Lambda's response may have 6 MiB. The rest is for the deliveries' ids and the headers. */
const RESPONSE_BYTES = 5 * 1024 * 1024;
const NOT_READING: Pulled = { reading: false, deliveries: [] };

export async function pull(
  context: ApexContext,
  principal: Principal,
  endpoint: string,
  request: Pull,
): Promise<Pulled> {
  const { reader: epoch, lifetime, answers = [], limit = 0, leave } = request;
  const mailbox = endpointMailbox(context, mailboxIdOf(endpoint));
  const session: Session = { api: "apex", connection: PULLING + epoch, principal, batch: true };
  const before =
    lifetime === undefined
      ? undefined
      : await beginVisit(mailbox, {
          name: endpoint,
          connection: session.connection,
          epoch,
          refAfter: paceAfter,
          until: context.clock.now() + lifetime,
        });
  if (answers.length > 0)
    await answer(
      context,
      session,
      answers.map(({ id, ...status }) => ({ id, status })),
    );
  if (leave) {
    await endVisit(mailbox, epoch);
    return NOT_READING;
  }

  // A crash is judged by all that was out, however little the new reader asks for.
  const hasCrashed = before !== undefined && showsCrash(before);
  const { windowEntries } = context.settings.tuning;
  const { record, taken } = await takeUpTo(mailbox, epoch, (seen) =>
    hasCrashed ? windowEntries : roomFor(seen, limit),
  );
  if (record.epoch !== epoch) return NOT_READING;
  const idOf = ({ id: entry, lane }: LaneEntry): string =>
    formatDeliveryId({ kind: "held", mailbox: mailbox.id, lane, entry });
  const suspects = hasCrashed ? toBlame(before, taken) : [];
  const blamed = taken.filter((entry) => suspects.includes(entry) || !isReadable(entry));
  const others = taken.filter((entry) => !blamed.includes(entry));
  const sent = fittingResponse(others.slice(0, readsSingly(record) ? Math.min(limit, 1) : limit));
  await putBack(mailbox, epoch, others.slice(sent.length));
  const putOff = blamed.map((entry): Answer => ({ id: idOf(entry), status: { code: NOT_NOW, text: "" } }));
  if (putOff.length > 0) await answer(context, session, putOff);

  const now = context.clock.now();
  const due = sent.filter(({ expiresAt = Infinity }) => now < expiresAt);
  return {
    reading: true,
    deliveries: due.map((entry) => ({ id: idOf(entry), payload: payloadAt(entry.body, entry.since, now) })),
  };
}

function roomFor(record: MailboxRecord, limit: number): number {
  return readsSingly(record) ? Math.min(limit, 1 - outOf(record).length) : limit;
}

/** An earlier release may have stored what no reader can parse, which must not keep it from the other entries. */
function isReadable({ body }: LaneEntry): boolean {
  try {
    parseOperation(body);
    return true;
  } catch (error) {
    if (error instanceof ApexError) return false;
    throw error;
  }
}

/** As many entries, from the first, as Lambda's response has room for. That is JSON with JSON inside it. */
function fittingResponse(entries: readonly LaneEntry[]): LaneEntry[] {
  let bytes = 0;
  return entries.filter(({ body }) => {
    bytes += byteLength(JSON.stringify(JSON.stringify(body)));
    return bytes <= RESPONSE_BYTES;
  });
}
