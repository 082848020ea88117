/**
 * A visit is the stay of a reader that has no socket and lives for a limited time, such as a user's function. It
 * takes entries from both lanes in one request after another, and then leaves.
 */

import { SECOND } from "../../limits.ts";
import { groupBy } from "../../values/lists.ts";
import type { Entry } from "../bundle.ts";
import { apply, type Mailbox, readMailbox } from "../mailbox.ts";
import { LANES, type LaneName, type MailboxRecord } from "../record.ts";
import { giveBack, hasUnanswered, undoHandOut } from "../state.ts";
import { ALARM_SOON_MS, checkForReaderAt } from "../upkeep/timers.ts";
import { confirmPosted } from "./handover.ts";
import { forgetLaunch } from "./launch.ts";
import { take } from "./pull.ts";
import { claimMailbox, leaveMailbox } from "./readers.ts";

/** How soon the next reader is called when a sender had reserved a place and not yet filled it. */
const SENDER_WITHIN_MS = 2 * SECOND;

/** After this many visits in a row that answered nothing, a visit no longer shows that the function works. */
const FRUITLESS_VISITS = 2;

export interface LaneEntry extends Entry {
  readonly lane: LaneName;
}

interface Visitor {
  /** Whose mailbox it is. */
  readonly name: string;
  readonly connection: string;
  readonly epoch: string;
  /** Gives the reader's `ref`, from the record as its predecessor has left it. */
  refAfter(seen: MailboxRecord): string;
  /** When the reader's time runs out. */
  readonly until: number;
}

/** Gives the record as it was before, unless another reader stays. */
export async function beginVisit(
  mailbox: Mailbox,
  { refAfter, until, ...visitor }: Visitor,
): Promise<MailboxRecord | undefined> {
  const { clock, later } = mailbox.context;
  const seen = await readMailbox(mailbox);
  const { fruitlessVisits: earlier = 0 } = seen;
  // This comes before the claim, so that a reader who is just leaving is followed by this one or by a new launch.
  if (earlier < FRUITLESS_VISITS) await forgetLaunch(mailbox);
  const hasWork = LANES.some((lane) => hasUnanswered(seen[lane]) && !seen[lane].starved);
  const before = await claimMailbox(mailbox, {
    ...visitor,
    reader: { mode: "pull", ref: refAfter(seen), until },
    fruitlessVisits: hasWork ? earlier + 1 : undefined,
  });
  // If a short-lived reader crashes, its successor need not wait for the alarm.
  if (before && until - clock.now() < ALARM_SOON_MS)
    later.add(() => checkForReaderAt(mailbox, until + SECOND));
  return before;
}

/** Takes priority entries first. The record that it gives shows whether the reader of `epoch` still has the mailbox. */
export async function takeUpTo(
  mailbox: Mailbox,
  epoch: string,
  limitBy: (record: MailboxRecord) => number,
): Promise<{ record: MailboxRecord; taken: LaneEntry[] }> {
  const { windowEntries } = mailbox.context.settings.tuning;
  const taken: LaneEntry[] = [];
  let record = await readMailbox(mailbox);
  const limit = limitBy(record);
  for (const lane of LANES.toReversed()) {
    // The record lists all that is out, and must stay small.
    const room = Math.min(limit - taken.length, windowEntries - record[lane].out.size);
    if (record.epoch !== epoch || room <= 0) continue;
    const { entries, answering } = await take({ ...mailbox, lane }, record, room);
    if (answering === undefined) continue;
    await confirmPosted(mailbox, epoch, answering);
    taken.push(...entries.map((entry) => ({ ...entry, lane })));
    record = await readMailbox(mailbox);
  }
  return { record, taken };
}

/** Makes entries unread again that were taken and are not to be sent. */
export async function putBack(mailbox: Mailbox, epoch: string, entries: readonly LaneEntry[]): Promise<void> {
  if (entries.length === 0) return;
  const record = { ...(await readMailbox(mailbox)), epoch, wait: undefined };
  for (const [lane, own] of groupBy(entries, (entry) => entry.lane))
    await apply(mailbox, undoHandOut(record, lane, own, mailbox.context.clock.now()));
}

/** What the reader has not answered becomes unread again, so that its successor does not take that for a crash. */
export async function endVisit(mailbox: Mailbox, epoch: string): Promise<void> {
  const { clock } = mailbox.context;
  const record = await readMailbox(mailbox);
  // The function may have come after a long pause, and has now shown that it works again.
  if (record.epoch === epoch && !record.fruitlessVisits) await forgetLaunch(mailbox);
  if (LANES.some((lane) => record[lane].out.size > 0))
    await apply(mailbox, giveBack(record, epoch, clock.now()));
  // A sender who is under way has seen this reader, and so launches no other.
  const awaitsSender = record.epoch === epoch && LANES.some((lane) => record[lane].starved);
  await leaveMailbox(mailbox, epoch, awaitsSender ? "quietly" : undefined);
  if (awaitsSender) await checkForReaderAt(mailbox, clock.now() + SENDER_WITHIN_MS);
}
