/** Giving up what a mailbox holds: on an operator's word, or because nobody will ever read it. */

import { AGAIN, retryOnConflict } from "../../runtime/context.ts";
import type { Timer } from "../../runtime/deadlines.ts";
import { together } from "../../transition.ts";
import { apply, type Mailbox, readMailbox } from "../mailbox.ts";
import { LANES, type LaneName, type MailboxRecord } from "../record.ts";
import { discard, isPurging, keepStorage, purge } from "../state.ts";
import { readParked, tellSenders } from "../storage/parked.ts";
import { deleteParked } from "./retries.ts";
import { ensureAlarm, resumeLater } from "./timers.ts";

/** The operator names what was held at the time, so a timer that comes twice takes nothing newer. */
export interface PurgeTimer extends Timer {
  readonly type: "purge";
  readonly mailbox: string;
  readonly generation: string;
  readonly through: Readonly<Record<LaneName, number>>;
}

/** Deletes entries that are paused or set aside, and has the senders of the paused ones told. */
export interface DeleteParkedTimer extends Timer {
  readonly type: "delete-parked";
  readonly mailbox: string;
  readonly entries: readonly string[];
}

/** The bundles of one generation, up to a number in each lane. */
type Extent = Pick<PurgeTimer, "generation" | "through">;

/** All that the lanes hold now, or nothing if the mailbox has no storage. */
export function extentOf({ generation, main, priority }: MailboxRecord): Extent | undefined {
  const through = { main: main.reserved ?? 0, priority: priority.reserved ?? 0 };
  return generation ? { generation, through } : undefined;
}

/** From now on none of these bundles is delivered. A sweep then deletes them, and has their senders told. */
export async function purgeLanes(mailbox: Mailbox, { generation, through }: Extent): Promise<void> {
  const { context } = mailbox;
  await retryOnConflict<void>(context, "the mailbox", async () => {
    const record = await readMailbox(mailbox);
    if (record.generation !== generation) return;
    const further = (lane: LaneName): number => Math.max(through[lane], record[lane].purgedThrough ?? 0);
    const purging = purge(
      generation,
      { main: further("main"), priority: further("priority") },
      context.clock.now(),
    );
    if (!(await apply(mailbox, together(purging, await ensureAlarm(mailbox, record))))) return AGAIN;
    for (const lane of LANES) if (through[lane] > 0) await resumeLater({ ...mailbox, lane }, "sweep");
  });
}

/** Whether the sweep that follows `purgeLanes` has ended. */
export function isPurged(record: MailboxRecord, { generation, through }: Extent): boolean {
  const isSwept = (lane: LaneName): boolean =>
    (record[lane].purgedThrough ?? 0) >= through[lane] && !isPurging(record[lane]);
  return record.generation !== generation || LANES.every(isSwept);
}

/** Deletes parked entries and has their senders told, which the protocol skips for those that it has told already. */
export async function purgeParked(mailbox: Mailbox, ids: readonly string[]): Promise<void> {
  const entries = await readParked(mailbox.context.table, mailbox.id, ids);
  const keepUntil = await tellSenders(mailbox, entries, "purged");
  if (keepUntil === undefined) return;
  const record = await apply(mailbox, keepStorage(keepUntil));
  await deleteParked(mailbox, record ?? (await readMailbox(mailbox)), entries);
}

/** Gives up a mailbox for good: the next alarm drops all that it holds, and then its queue. */
export function discardMailbox(mailbox: Mailbox): Promise<void> {
  const { context } = mailbox;
  return retryOnConflict<void>(context, "the mailbox", async () => {
    const record = await readMailbox(mailbox);
    if (!record.generation) return;
    const alarm = await ensureAlarm(mailbox, record);
    if (!(await apply(mailbox, together(discard(context.clock.now()), alarm)))) return AGAIN;
  });
}
