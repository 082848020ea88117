/** Becoming a mailbox's one reader, and leaving. */

import { connectionTtl } from "../../connection/holdings.ts";
import { succeeds } from "../../connection/session.ts";
import { AGAIN, retryOnConflict } from "../../runtime/context.ts";
import { apply, exchange, type Mailbox, readMailbox } from "../mailbox.ts";
import { LANES, type MailboxRecord, mailboxKey, recordFrom } from "../record.ts";
import { type Attachment, attach, detach, hasUnanswered, isUnattended, onlyHasReader } from "../state.ts";
import { together } from "../transition.ts";
import { ensureAlarm } from "../upkeep/timers.ts";
import { pump } from "./pump.ts";

/** So many tries displace only the holder who was seen. After that one of a crowd takes it from anyone. */
const CAREFUL_OVERRIDES = 8;

export interface Claim extends Attachment {
  /** Given this, the mailbox is taken even from a reader who is connected, after calling it. */
  override?(holder: MailboxRecord): Promise<void>;
}

/** Whether the mailbox has a reader whose socket is still open. `$disconnect` may never come. */
export async function isRead(
  { context }: Mailbox,
  { reader, connection = "" }: MailboxRecord,
): Promise<boolean> {
  if (!reader || (reader.until ?? Infinity) <= context.clock.now()) return false;
  return reader.api ? context.sockets[reader.api].isOpen(connection) : true;
}

/** The service's own readers give way to an application, and so does a client's own earlier socket. */
async function givesWay(mailbox: Mailbox, seen: MailboxRecord, { reader }: Claim): Promise<boolean> {
  if (!seen.reader || (reader.api && !seen.reader.api)) return true;
  return succeeds(reader.instance, seen.reader.instance) || !(await isRead(mailbox, seen));
}

/** Gives the record as it was before, or nothing if the present reader stays. */
export async function claimMailbox(mailbox: Mailbox, claim: Claim): Promise<MailboxRecord | undefined> {
  const { context } = mailbox;
  const { epoch, reader, override } = claim;
  return retryOnConflict<MailboxRecord | undefined>(context, "the mailbox's reader", async (attempt) => {
    const seen = await readMailbox(mailbox);
    if (seen.epoch === epoch) return recordFrom(mailboxKey(mailbox.id));
    if (!override && !(await givesWay(mailbox, seen, claim))) return undefined;
    if (seen.epoch) await override?.(seen);

    const hasWork = LANES.some((lane) => hasUnanswered(seen[lane]));
    const alarm = hasWork && (await ensureAlarm(mailbox, seen));
    const replaces = override && seen.epoch && attempt >= CAREFUL_OVERRIDES ? "anyone" : "seen";
    const attaching = attach(seen, claim, {
      now: context.clock.now(),
      ttl: connectionTtl(context),
      replaces,
    });
    const before = await exchange(mailbox, together(attaching, alarm));
    if (!before) return AGAIN;

    if (before.epoch && before.epoch !== seen.epoch && before.epoch !== epoch) await override?.(before);
    for (const lane of LANES) {
      if (reader.mode === "push" && hasUnanswered(before[lane]))
        context.later.add(() => pump({ ...mailbox, lane }));
    }
    return before.epoch === epoch ? seen : before;
  });
}

/** Ends the reader of `epoch`, and no other. What it has not answered goes to the next. */
export async function leaveMailbox(mailbox: Mailbox, epoch: string, how?: "quietly"): Promise<void> {
  const { table, later } = mailbox.context;
  if (await table.delete(mailboxKey(mailbox.id), onlyHasReader(epoch))) return;
  const record = await apply(mailbox, detach(epoch));
  if (!record || how || !isUnattended(record)) return;
  // A reader who found nothing would only be followed by another who finds nothing.
  if (record.main.out.size > 0 || !record.main.starved)
    later.add(async () => mailbox.outlet.unattended?.(mailbox, record));
}
