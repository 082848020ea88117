/** Removing the storage of a mailbox that has long been empty. */

import { connectionTtl } from "../../connection/holdings.ts";
import { eachPage, runJob } from "../../runtime/jobs.ts";
import { is, type Stored } from "../../table.ts";
import { groupTtl } from "../group.ts";
import { apply, type Mailbox, queueName } from "../mailbox.ts";
import { LANES, type MailboxRecord, mailboxKey, type Retired } from "../record.ts";
import { advanceRetirement, keepForReader, retire, undisturbed } from "../state.ts";
import { dropFormat1Charge } from "../writing/allowance.ts";

/** False if there is more to delete, or the mailbox has come back to life since `record` was read. */
export async function retireMailbox(mailbox: Mailbox, record: MailboxRecord): Promise<boolean> {
  const { context } = mailbox;
  if (record.generation) {
    const retired: Retired = { generation: record.generation, sender: record.founder };
    if (!(await apply(mailbox, retire(context.settings, record, retired)))) return false;
    if (!(await deleteStorage(mailbox, retired))) return false;
  }
  if (!record.reader && !record.sharedBy)
    return context.table.delete(mailboxKey(mailbox.id), undisturbed(record));
  const ttl = record.sharedBy ? groupTtl(context.clock.now()) : connectionTtl(context);
  return (await apply(mailbox, keepForReader(record, ttl))) !== undefined;
}

/** A group's record would outlast its members and its storage. After this it goes with the last of them. */
export async function forgetGroup({ context: { table }, id }: Mailbox): Promise<void> {
  await table.update(mailboxKey(id), { set: { sharedBy: undefined } }, [["sharedBy", "present"]]);
  const isUnused = [is("reader", undefined), is("generation", undefined), is("retired", undefined)];
  await table.delete(mailboxKey(id), isUnused);
}

/**
 * Deletes the queues, and any item of their generation that a crash has left in the mailbox's partition.
 * False if it ran out of time, and has noted where to go on.
 */
export async function deleteStorage(mailbox: Mailbox, retired: Retired): Promise<boolean> {
  const { context } = mailbox;
  const { table, queues } = context;
  for (const lane of LANES) await queues.destroy(queueName({ ...mailbox, lane }, retired.generation));
  await dropFormat1Charge(context, retired);

  const range = { pk: mailboxKey(mailbox.id).pk, after: retired.after };
  const deleting = eachPage<Stored & { generation?: string }>(context, range, async ({ items }) => {
    const leftovers = items.filter(
      ({ sk, generation }) => generation === retired.generation && sk !== "record",
    );
    if (leftovers.length > 0) await table.writeMany([], leftovers);
  });
  let remaining: Retired | undefined;
  await runJob(context, deleting, async (after) => (remaining = { ...retired, after }));
  await apply(mailbox, advanceRetirement(remaining));
  return remaining === undefined;
}
