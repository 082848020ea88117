/** Becoming a mailbox's one reader, and leaving. `sharing.ts` has the way into a group. */

import { connectionTtl } from "../../connection/holdings.ts";
import { succeeds } from "../../connection/session.ts";
import { AGAIN, all, retryOnConflict } from "../../runtime/context.ts";
import { type Transition, together } from "../../transition.ts";
import { leaveGroup, type Member, membersOf } from "../group.ts";
import { apply, exchange, type Mailbox, readMailbox } from "../mailbox.ts";
import { LANES, type MailboxRecord, mailboxKey, type Reader, recordFrom } from "../record.ts";
import { type Attachment, attach, detach, hasUnanswered, isUnattended, onlyHasReader } from "../state.ts";
import { ensureAlarm } from "../upkeep/timers.ts";
import { pump } from "./pump.ts";

/** An override first replaces only the reader that it saw. After this many lost races it replaces whoever is there. */
const CAREFUL_OVERRIDES = 8;

/** Lets a newcomer take the mailbox from a connected reader. It is called with the record that names that reader. */
export type Override = (holder: MailboxRecord) => Promise<void>;

export interface NewReader extends Attachment {
  readonly connection: string;
  readonly override?: Override;
}

/** Whether the mailbox has a reader whose socket is still open. `$disconnect` may never come. */
export function isRead(mailbox: Mailbox, record: MailboxRecord): Promise<boolean> {
  return isAnyOpen(mailbox, record, membersOf(record));
}

async function isAnyOpen(
  { context }: Mailbox,
  { reader }: MailboxRecord,
  members: readonly Member[],
): Promise<boolean> {
  if (!reader || (reader.until ?? Infinity) <= context.clock.now()) return false;
  const { api } = reader;
  const open = await all(members.map(({ connection }) => !api || context.sockets[api].isOpen(connection)));
  return open.includes(true);
}

/** A reader inside a handler gives way to one on a socket, and a client's earlier socket gives way to its later one. */
export async function givesWay(
  mailbox: Mailbox,
  seen: MailboxRecord,
  newcomer: Pick<Reader, "api" | "instance">,
): Promise<boolean> {
  if (!seen.reader || (newcomer.api && !seen.reader.api)) return true;
  const others = membersOf(seen).filter(({ instance }) => !succeeds(newcomer.instance, instance));
  return !(await isAnyOpen(mailbox, seen, others));
}

/** An attach from a client's lost socket may run after the one from its next, which it must not evict. */
export function isSucceeded(seen: MailboxRecord, newcomer: Pick<Reader, "instance">): boolean {
  return membersOf(seen).some(({ instance }) => succeeds(instance, newcomer.instance));
}

export function replacing(seen: MailboxRecord, attempt: number, override?: Override): "seen" | "anyone" {
  return override && seen.epoch && attempt >= CAREFUL_OVERRIDES ? "anyone" : "seen";
}

/** If a backlog waits, an alarm is armed in case the new reader's pump dies. */
export async function alarmForBacklog(mailbox: Mailbox, seen: MailboxRecord): Promise<Transition | false> {
  return LANES.some((lane) => hasUnanswered(seen[lane])) && ensureAlarm(mailbox, seen);
}

export function serveBacklog(mailbox: Mailbox, record: MailboxRecord): void {
  for (const lane of LANES)
    if (hasUnanswered(record[lane])) mailbox.context.later.add(() => pump({ ...mailbox, lane }));
}

/** Gives the record as it was before, or nothing if the present reader stays. */
export async function claimMailbox(
  mailbox: Mailbox,
  newcomer: NewReader,
): Promise<MailboxRecord | undefined> {
  const { context } = mailbox;
  const { epoch, reader, override } = newcomer;
  return retryOnConflict<MailboxRecord | undefined>(context, "the mailbox's reader", async (attempt) => {
    const seen = await readMailbox(mailbox);
    if (seen.epoch === epoch) return recordFrom(mailboxKey(mailbox.id));
    const mayTake = override ? !isSucceeded(seen, reader) : await givesWay(mailbox, seen, reader);
    if (!mayTake) return undefined;
    if (seen.epoch) await override?.(seen);

    const alarm = await alarmForBacklog(mailbox, seen);
    const replaces = replacing(seen, attempt, override);
    const attaching = attach(seen, newcomer, {
      now: context.clock.now(),
      ttl: connectionTtl(context),
      replaces,
    });
    const before = await exchange(mailbox, together(attaching, alarm));
    if (!before) return AGAIN;

    if (before.epoch && before.epoch !== seen.epoch && before.epoch !== epoch) await override?.(before);
    if (reader.mode === "push") serveBacklog(mailbox, before);
    return before.epoch === epoch ? seen : before;
  });
}

/** The last member to leave ends the group. If it dies before that, the next post finds no members and ends it. */
export async function removeMember(mailbox: Mailbox, member: Member): Promise<void> {
  const record = await apply(mailbox, leaveGroup(member));
  if (record?.epoch && !record.members) await apply(mailbox, detach(record.epoch));
}

/** Ends the reader or the member of `epoch`, and no other. What it has not answered goes to the next. */
export async function leaveMailbox(mailbox: Mailbox, epoch: string, how?: "quietly"): Promise<void> {
  const { table, later } = mailbox.context;
  if (await table.delete(mailboxKey(mailbox.id), onlyHasReader(epoch))) return;
  const record = await apply(mailbox, detach(epoch));
  if (!record) {
    const member = membersOf(await readMailbox(mailbox)).find((each) => each.epoch === epoch);
    return member && removeMember(mailbox, member);
  }
  if (how || !isUnattended(record)) return;
  // If this reader found the queue empty, another would too, so none is called.
  if (record.main.out.size > 0 || !record.main.starved)
    later.add(async () => mailbox.outlet.unattended?.(mailbox, record));
}
