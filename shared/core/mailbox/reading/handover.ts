/** Posting entries that the record already shows as out, and undoing that where the post fails. */

import type { Posted } from "../../ports.ts";
import type { Entry } from "../bundle.ts";
import { apply, type Mailbox } from "../mailbox.ts";
import type { MailboxRecord } from "../record.ts";
import { confirmAnswer, undoHandOut } from "../state.ts";

/** The answer to a pull reader, decided at `since`, has been posted. */
export async function confirmPosted(
  mailbox: Mailbox,
  epoch: string | undefined,
  since: number,
): Promise<void> {
  await apply(mailbox, confirmAnswer(epoch, since));
}

/** `record` is as it was before the entries were marked as out, at `since`. */
export async function handOver(
  mailbox: Mailbox,
  record: MailboxRecord,
  entries: readonly Entry[],
  since: number,
): Promise<Posted> {
  const { sent, result } = await mailbox.outlet.deliver(mailbox, record, entries);
  const ids = entries.map(({ id }) => id);
  mailbox.context.log.debug("posted", { mailbox: mailbox.id, ids, sent, result });
  if (result === "gone") await mailbox.outlet.lost(mailbox, record);
  else if (sent < entries.length)
    await apply(mailbox, undoHandOut(record, mailbox.lane, entries.slice(sent), since));
  else if (record.wait) await confirmPosted(mailbox, record.epoch, since);
  return result;
}
