/** What becomes of parked entries: they go back into the main lane, or are deleted. */

import { arm } from "../../runtime/deadlines.ts";
import { eachChunk, runJob } from "../../runtime/jobs.ts";
import { bundlesOf, type Entry } from "../bundle.ts";
import { apply, type Mailbox, readMailbox } from "../mailbox.ts";
import type { MailboxRecord } from "../record.ts";
import { unpark } from "../state.ts";
import { parkedKey, type RetryTimer, readParked } from "../storage/parked.ts";
import { hold } from "../writing/hold.ts";

export async function deleteParked(
  mailbox: Mailbox,
  record: MailboxRecord,
  entries: readonly Entry[],
): Promise<void> {
  const { table, settings } = mailbox.context;
  const keys = entries.map(({ id }) => parkedKey(mailbox.id, id));
  await table.writeMany([], keys);
  await apply(mailbox, unpark(settings, record, entries));
}

/** An entry joins the back of the lane, so that those which can be handled never wait for it. */
export async function onRetryTimer(mailbox: Mailbox, timer: RetryTimer): Promise<void> {
  const { context } = mailbox;
  const { table, clock, settings } = context;
  const { storedBy = 0 } = timer;
  // Until `storedBy` a slow pump may still write these items, even after this run, so the timer comes again then.
  if (clock.now() < storedBy) await arm(context, { ...timer, due: storedBy });
  const parked = await readParked(table, mailbox.id, timer.entries);
  let record = await readMailbox(mailbox);
  const request = { name: record.name ?? "", overQuota: true, postLater: true };
  const moving = eachChunk(bundlesOf(parked, settings.tuning.batchEntries), 1, async ([entries = []]) => {
    const hasExpired = (entries[0]?.expiresAt ?? Infinity) <= clock.now();
    if (hasExpired) context.metrics.count("Expired", entries.length);
    else ({ record } = await hold(mailbox, record, { ...request, entries }));
    await deleteParked(mailbox, record, entries);
  });
  await runJob(context, moving, () => arm(context, { ...timer, due: clock.now(), storedBy: undefined }));
}
