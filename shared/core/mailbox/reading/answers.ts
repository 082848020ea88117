/** A reader's answers to what it has been handed: that it is done with an entry, or "not now". */

import { AGAIN, retryOnConflict } from "../../runtime/context.ts";
import { arm } from "../../runtime/deadlines.ts";
import type { Tuning } from "../../settings.ts";
import { chunks } from "../../values/lists.ts";
import { nextAttemptId } from "../bundle.ts";
import { apply, type Mailbox, readMailbox } from "../mailbox.ts";
import type { LaneName, MailboxRecord } from "../record.ts";
import { type Answerer, answer, mayAnswer, readerState, type Verdict } from "../state.ts";
import { isLeased } from "../storage/lease.ts";
import { readParked } from "../storage/parked.ts";
import type { DeleteParkedTimer } from "../upkeep/purge.ts";
import { pump } from "./pump.ts";

/** One receive clears this many answered entries from the queue. Fewer are not worth a pump, and wait for the alarm. */
const CLEAR_FROM = 10;
/** Each is a clause of the write's condition, which DynamoDB limits to 300 operators. */
const ANSWERS_PER_WRITE = 100;
/** A pump parks an entry well within this time. If it is late, the entry comes again and is acknowledged again. */
const PARKING_MS = 500;

/**
 * Records the verdict on those of `ids` that were handed to the answerer and are still out. Gives the record, of
 * which `mayAnswer` tells whether they were this one's to answer.
 */
export async function recordAnswers(
  mailbox: Mailbox,
  answerer: Answerer,
  ids: readonly string[],
  verdict: Verdict = "done",
): Promise<MailboxRecord> {
  let record: MailboxRecord | undefined;
  for (const some of chunks([...new Set(ids)], ANSWERS_PER_WRITE))
    record = await recordSome(mailbox, answerer, some, verdict);
  return record ?? readMailbox(mailbox);
}

function recordSome(
  mailbox: Mailbox,
  answerer: Answerer,
  ids: readonly string[],
  verdict: Verdict,
): Promise<MailboxRecord> {
  const { context, lane } = mailbox;
  let open = ids;
  return retryOnConflict<MailboxRecord>(context, "the mailbox", async () => {
    const answered = await apply(mailbox, answer(lane, answerer, open, verdict, context.clock.now()));
    // A write that was retried underneath looks refused, so the pump is considered either way.
    const record = answered ?? (await readMailbox(mailbox));
    if (!mayAnswer(record, answerer)) return record;
    if (!answered && verdict === "done" && record.sharers) await overruleDeferrals(mailbox, record, open);
    if (answered && verdict === "deferred") context.metrics.count("Deferred", open.length);
    open = open.filter((id) => record[lane].out.has(id));
    if (open.length > 0) return AGAIN;
    // A pump that is running cannot finish without seeing this write.
    if (answered && isLeased(answered[lane], context.clock.now())) return record;
    if (callsForPump(context.settings.tuning, record, lane)) context.later.add(() => pump(mailbox));
    return record;
  });
}

/** If one member acknowledges an entry that another has put off, the parked entry is deleted. */
async function overruleDeferrals(
  { context, id: mailbox, lane }: Mailbox,
  record: MailboxRecord,
  ids: readonly string[],
): Promise<void> {
  const late = ids.filter((id) => !record[lane].out.has(id));
  const isBeingParked = late.some((id) => record[lane].deferred.has(id));
  const entries = late.map(nextAttemptId);
  const mayBeParked = entries.length > 0 && record.parked.count > 0;
  if (!isBeingParked && !(mayBeParked && (await readParked(context.table, mailbox, entries)).length > 0))
    return;
  const due = context.clock.now() + (isBeingParked ? PARKING_MS : 0);
  await arm<DeleteParkedTimer>(context, { type: "delete-parked", due, mailbox, entries });
}

function callsForPump({ windowEntries }: Tuning, record: MailboxRecord, lane: LaneName): boolean {
  const { behind, out, deferred, done } = record[lane];
  if (deferred.size > 0) return true;
  if (!behind) return done.size >= (out.size === 0 ? Math.min(CLEAR_FROM, windowEntries) : windowEntries);
  if (readerState(record) !== "receiving") return false;
  // Refilling half a window at a time keeps the reader busy, and the posts full.
  return out.size <= windowEntries / 2;
}
