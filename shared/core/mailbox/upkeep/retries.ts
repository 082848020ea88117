/** What becomes of parked entries: they go back into the main lane, or are deleted. */

import { endOfRun } from "../../runtime/context.ts";
import { arm } from "../../runtime/deadlines.ts";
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
  await table.writeMany(
    [],
    entries.map(({ id }) => parkedKey(mailbox.id, id)),
  );
  await apply(mailbox, unpark(settings, record, entries));
}

/** An entry joins the back of the lane, so that those which can be handled never wait for it. */
export async function onRetryTimer(mailbox: Mailbox, timer: RetryTimer): Promise<void> {
  const { context } = mailbox;
  const { table, clock, settings } = context;
  const until = endOfRun(context);
  const { storedBy = 0 } = timer;
  // Until then an item may still be written for the first time, or again after this run has deleted it.
  if (clock.now() < storedBy) await arm(context, { ...timer, due: storedBy });
  const parked = await readParked(table, mailbox.id, timer.entries);
  const bundles = bundlesOf(parked, settings.tuning.batchEntries);
  let record = await readMailbox(mailbox);
  for (const [index, entries] of bundles.entries()) {
    if (index > 0 && clock.now() >= until)
      return arm(context, { ...timer, due: clock.now(), storedBy: undefined });
    if (clock.now() < (entries[0].expiresAt ?? Infinity))
      ({ record } = await hold(mailbox, record, {
        name: record.name ?? "",
        entries,
        overQuota: true,
        postLater: true,
      }));
    else context.metrics.count("Expired", entries.length);
    await deleteParked(mailbox, record, entries);
  }
}
