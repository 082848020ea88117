/**
 * Reading on request. A pull reader acknowledges an entry by asking for the next, so it must never be credited with an
 * entry that was not posted. The record's `answering` is therefore set from the hand-out until the post.
 */

import { CONNECTION_LIFETIME_MS, HANDLER_TIMEOUT_MS, SECOND } from "../../limits.ts";
import { arm, type Timer } from "../../runtime/deadlines.ts";
import { together } from "../../transition.ts";
import type { Entry } from "../bundle.ts";
import { apply, exchange, type Mailbox, momentOf, readMailbox } from "../mailbox.ts";
import type { MailboxRecord } from "../record.ts";
import { dismiss, endWait, startWait, withdrawAnswer } from "../state.ts";
import { ensureAlarm } from "../upkeep/timers.ts";
import { confirmPosted } from "./handover.ts";
import { pump } from "./pump.ts";

/** A client can be quicker with its next call than the last handler is with its confirmation. */
const CONFIRMED_WITHIN_MS = 2 * SECOND;
/** How long `take` waits for the lease. That is longer than a lease lasts, in case its holder has died. */
const LEASE_WITHIN_MS = 12 * SECOND;

export interface WaitTimer extends Timer {
  readonly type: "wait";
  readonly mailbox: string;
  readonly wait: string;
  /** By this time the wait has been stored, or never will be. */
  readonly storedBy: number;
}

export interface Taken {
  readonly entries: readonly Entry[];
  /** For `confirmPosted`, once the entries have been posted. */
  readonly answering?: number;
}

/** The record once the answer that it shows as under way is confirmed, or clearly will not be. */
async function whileAnswering(mailbox: Mailbox, known: MailboxRecord): Promise<MailboxRecord> {
  let record = known;
  for (let pause = 5; pause < CONFIRMED_WITHIN_MS; pause *= 2) {
    if (record.answering === undefined || record.epoch !== known.epoch) break;
    await mailbox.context.clock.sleep(pause);
    record = await readMailbox(mailbox);
  }
  return record;
}

/**
 * The record once `out` holds only what the reader of `epoch` is known to have been sent. A successor's answer is
 * left alone, since its reader is still waiting for it.
 */
export async function awaitConfirmation(
  mailbox: Mailbox,
  epoch: string,
  known: MailboxRecord,
): Promise<MailboxRecord> {
  const record = known.epoch === epoch ? await whileAnswering(mailbox, known) : known;
  if (record.answering === undefined || record.epoch !== epoch) return record;
  await apply(mailbox, withdrawAnswer(record, momentOf(mailbox)));
  return readMailbox(mailbox);
}

/** Ends the reader's open wait and forbids further ones, so that removing it leaves no call unanswered. */
export async function dismissReader(mailbox: Mailbox, epoch: string): Promise<void> {
  const { sockets } = mailbox.context;
  const record = await apply(mailbox, dismiss(epoch));
  if (!record?.reader?.api) return;
  if (record.wait) await closeWait(mailbox, record.wait);
  const after = await whileAnswering(mailbox, record.wait ? await readMailbox(mailbox) : record);
  if (after.epoch === epoch && (after.wait || after.answering !== undefined))
    await sockets[record.reader.api].close(record.connection ?? "");
}

/** Hands the next entries to the reader that `record` names, which must be confirmed or the caller's own. */
export async function take(mailbox: Mailbox, record: MailboxRecord, limit: number): Promise<Taken> {
  if (!record[mailbox.lane].behind) return { entries: [] };
  const { clock } = mailbox.context;
  const until = clock.now() + LEASE_WITHIN_MS;
  const goal = { kind: "take", epoch: record.epoch ?? "", answering: record.answering, limit } as const;
  let emptyPolls = 0;
  for (let pause = 5; ; pause = Math.min(2 * pause, 250)) {
    const { end, taken: entries, answering } = await pump(mailbox, goal);
    if (entries.length > 0 || end === "finished" || clock.now() > until) return { entries, answering };
    if (end === "starved" && ++emptyPolls === 2) return { entries };
    await clock.sleep(pause);
  }
}

/** Stores a wait, which the next entry or `until` ends. False if the reader has changed or is not idle. */
export async function openWait(
  mailbox: Mailbox,
  record: MailboxRecord,
  wait: string,
  until: number,
): Promise<boolean> {
  const { context } = mailbox;
  const now = context.clock.now();
  // A wait dies with its connection, so a later timeout would never come into it.
  if (until - now < CONNECTION_LIFETIME_MS) {
    const storedBy = now + HANDLER_TIMEOUT_MS;
    await arm<WaitTimer>(context, { type: "wait", mailbox: mailbox.id, wait, due: until, storedBy });
  }
  const alarm = record.main.behind && (await ensureAlarm(mailbox, record));
  const stored =
    (await apply(mailbox, together(startWait(record, wait), alarm))) ?? (await readMailbox(mailbox));
  if (stored.lastWait !== wait) {
    // A write that was retried underneath may have been stored, answered and followed by the next by now.
    if (stored.epoch !== record.epoch) return stored.waitBeforeLast === wait;
    return stored.lastWait !== record.lastWait && stored.waitBeforeLast !== record.lastWait;
  }
  if (stored.main.behind) await pump(mailbox);
  if (context.clock.now() >= until) await closeWait(mailbox, wait);
  return true;
}

/** Answers a wait with nothing, unless an entry has answered it. One conditional write decides which. */
export async function closeWait(mailbox: Mailbox, wait: string): Promise<void> {
  const { clock, sockets } = mailbox.context;
  const since = clock.now();
  const before = await exchange(mailbox, endWait(wait, since));
  if (!before?.reader?.api) return;
  const { result } = await mailbox.outlet.deliver(mailbox, before, []);
  if (result === "sent") return confirmPosted(mailbox, before.epoch, since);
  await sockets[before.reader.api].close(before.connection ?? "");
  await mailbox.outlet.lost(mailbox, before);
}

/**
 * Cuts off a reader whose answer was decided by a handler that has died. Nobody knows whether it was
 * posted. A second answer could be taken for the next call's, and none would leave the reader waiting.
 */
export async function cutIfUnanswered(mailbox: Mailbox, record: MailboxRecord): Promise<void> {
  const { clock, sockets } = mailbox.context;
  const { reader, connection = "", answering = Infinity } = record;
  if (!reader?.api || clock.now() - answering <= HANDLER_TIMEOUT_MS) return;
  await sockets[reader.api].close(connection);
  await mailbox.outlet.lost(mailbox, record);
}

export async function onWaitTimer(mailbox: Mailbox, timer: WaitTimer): Promise<void> {
  const { context } = mailbox;
  await closeWait(mailbox, timer.wait);
  const record = await readMailbox(mailbox);
  const now = context.clock.now();
  if (record.lastWait !== timer.wait) {
    if (record.reader && !record.wait && now < timer.storedBy)
      await arm(context, { ...timer, due: timer.storedBy });
  } else if (record.wait === timer.wait) {
    await arm(context, { ...timer, due: now });
  } else if (record.answering !== undefined) {
    const settledBy = record.answering + HANDLER_TIMEOUT_MS + SECOND;
    await (now < settledBy ? arm(context, { ...timer, due: settledBy }) : cutIfUnanswered(mailbox, record));
  }
}
