/**
 * What follows when a function dies with messages unanswered. One that kills it must be set aside in the end, and
 * those that only ran beside that one must not. No I/O.
 */

import { attemptOf, LANES, type LaneEntry, type MailboxRecord } from "../../../core/mailbox/index.ts";
import { groupBy } from "../../../core/values/lists.ts";

/** It stands where a socket's reader has its connection, whose id never has a space. */
export const PULLING = "pull ";
/** The `ref` of a reader who is given one message at a time. */
const SINGLY = "singly";

export function outOf(record: MailboxRecord): string[] {
  return LANES.flatMap((lane) => [...record[lane].out]);
}

/** Whether the last reader was a function that never left. One that leaves hands back all that is out. */
export function showsCrash(before: MailboxRecord): boolean {
  return Boolean(before.connection?.startsWith(PULLING)) && outOf(before).length > 0;
}

/** Messages that fail together come again together, so further crashes would never show which is the cause. */
function hasSeveralRepeats(before: MailboxRecord): boolean {
  return showsCrash(before) && outOf(before).filter((id) => attemptOf(id) > 1).length > 1;
}

/** The `ref` of the reader who follows `before`. */
export function paceAfter(before: MailboxRecord): string {
  return hasSeveralRepeats(before) ? SINGLY : "";
}

export function readsSingly({ reader }: MailboxRecord): boolean {
  return reader?.ref === SINGLY;
}

/**
 * The entries that lose an attempt. A function has one of a sender's answered before it begins the next, so only
 * each sender's first can have been under way. Those that are about to be tried singly are spared.
 */
export function toBlame(before: MailboxRecord, taken: readonly LaneEntry[]): LaneEntry[] {
  const wereOut = taken.filter(({ id, lane }) => before[lane].out.has(id));
  const underWay = [...groupBy(wereOut, ({ sender }) => sender).values()].map(([first]) => first);
  return hasSeveralRepeats(before) ? underWay.filter(({ id }) => attemptOf(id) === 1) : underWay;
}
