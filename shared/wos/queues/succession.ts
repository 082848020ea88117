/**
 * Each connectionless server of a version has a queue of its own, but commands are for any of them. When a
 * server leaves, as in a rolling restart, what it has not handled is transferred to one that is there.
 */

import {
  bundlesOf,
  checkForReaderSoon,
  consume,
  type Entry,
  finishTransfer,
  hasUnanswered,
  hold,
  isRead,
  isUnattended,
  type Mailbox,
  type MailboxRecord,
  readMailbox,
  transferredId,
} from "../../core/mailbox/index.ts";
import { all } from "../../core/runtime/context.ts";
import { replyAddressOf } from "../codec/identifiers.ts";
import { isCommand } from "../codec/triplets.ts";
import { messageIn } from "../network/packet.ts";
import {
  connectionlessQueues,
  mailboxIdOf,
  mqidOf,
  nameOf,
  type Queue,
  type QueueAndRecord,
  queueNamed,
  takesOnlyReplies,
} from "./names.ts";

/** The mailbox behind another of the node's queues. */
function mailboxOf(sibling: Mailbox, { queue }: QueueAndRecord): Mailbox {
  return { ...sibling, id: mailboxIdOf(queue) };
}

function takesCommands(queue: Queue): boolean {
  return queue.type === "connectionless" && !takesOnlyReplies(queue);
}

/** The queues that have commands waiting, with the one that was last sent any first. */
export function withCommandsWaiting(queues: readonly QueueAndRecord[]): QueueAndRecord[] {
  const lastSent = ({ record }: QueueAndRecord): number => record.transferableAt ?? 0;
  return queues
    .filter(({ record }) => record.transferableAt !== undefined && hasUnanswered(record.main))
    .sort((a, b) => lastSent(b) - lastSent(a));
}

async function firstServed(
  sibling: Mailbox,
  queues: readonly QueueAndRecord[],
): Promise<QueueAndRecord | undefined> {
  for (const seen of queues) {
    if (seen.record.reader?.api && (await isRead(mailboxOf(sibling, seen), seen.record))) return seen;
  }
  return undefined;
}

/** A command goes behind those that are waiting, or else to the first server, or else to the default queue. */
export async function queueForCommands(
  sibling: Mailbox,
  queues: readonly [QueueAndRecord, ...QueueAndRecord[]],
): Promise<QueueAndRecord> {
  // Senders who raced can have left commands in two queues. Those without a server will be moved behind the rest.
  const candidates = withCommandsWaiting(queues);
  const waiting = candidates.find(({ record }) => !record.reader?.api) ?? candidates[0];
  if (!waiting) return (await firstServed(sibling, queues)) ?? queues[0];
  // A server that has gone without a `$disconnect` would otherwise hold the commands up until the alarm.
  if (waiting.record.reader?.api && !(await firstServed(sibling, [waiting])))
    await sibling.outlet.lost(mailboxOf(sibling, waiting), waiting.record);
  return waiting;
}

/** Starts the transfer of what the version's earlier servers left unread, now that `queue` has a new server. */
export async function collectLeftovers(mailbox: Mailbox, queue: Queue): Promise<void> {
  if (!takesCommands(queue)) return;
  const queues = await connectionlessQueues(mailbox.context, queue.node, queue.version);
  await all(
    queues
      .filter(({ record }) => isUnattended(record))
      .map((seen) => checkForReaderSoon(mailboxOf(mailbox, seen))),
  );
}

/** Transfers an unattended queue's messages to another server of its version. False if there is none. */
export async function passToAnotherServer(mailbox: Mailbox, { name }: MailboxRecord): Promise<boolean> {
  const queue = name ? queueNamed(name) : undefined;
  if (!queue || !takesCommands(queue)) return false;
  const queues = await connectionlessQueues(mailbox.context, queue.node, queue.version);
  const others = queues.filter((seen) => seen.queue.slot !== queue.slot);
  const successor = await firstServed(mailbox, [...withCommandsWaiting(others), ...others]);
  if (!successor) return false;

  // A server that left in the middle of a transfer has older commands than the queue that they came from.
  const waiting = withCommandsWaiting(queues).map((seen) => seen.queue.slot);
  const rank = (slot: Queue["slot"]): number => waiting.indexOf(slot);
  const older = others.filter(
    (seen) => isUnattended(seen.record) && rank(seen.queue.slot) > rank(queue.slot),
  );
  const sources = older.map((seen) => seen.queue).sort((a, b) => rank(b.slot) - rank(a.slot));
  for (const source of [...sources, queue]) {
    const result = await transfer({ ...mailbox, id: mailboxIdOf(source) }, source, successor);
    if (result === "done") continue;
    if (result === "more" || source !== queue) await checkForReaderSoon(mailbox);
    break;
  }
  return true;
}

/** Whether the entry is nothing but replies to the queue `mqid`. */
function answers(entry: Entry, mqid: string | undefined): boolean {
  const message = messageIn(entry);
  const heads = "triplets" in message ? message.triplets.filter(isCommand) : [];
  return (
    heads.length > 0 &&
    heads.every(({ type, name }) => type === "REPLY" && replyAddressOf(name)?.mqid === mqid)
  );
}

/**
 * Replies to a further queue wait for the server that asked, up to a window of them. Those to the default
 * queue are for whoever serves the version.
 */
async function transfer(
  source: Mailbox,
  queue: Queue,
  successor: QueueAndRecord,
): Promise<"done" | "more" | "taken"> {
  const { context } = source;
  const { windowEntries, batchEntries } = context.settings.tuning;
  const destination = mailboxOf(source, successor);
  const ownMqid = queue.slot === 0 ? undefined : await mqidOf(context, queue);
  const before = await readMailbox(source);
  let { record } = successor;
  let staying = 0;
  // If the transfer is cut short, the successor has the earlier half, and must rank as the older queue.
  const transferableAt = Math.min(0, record.transferableAt ?? 0, (before.transferableAt ?? 1) - 1);

  const result = await consume(source, nameOf(queue), async ({ entries, until }) => {
    const moving = entries.filter(
      (entry) => !ownMqid || !answers(entry, ownMqid) || ++staying > windowEntries,
    );
    const finished: Entry[] = [];
    for (const bundle of bundlesOf(moving, batchEntries)) {
      if (finished.length > 0 && context.clock.now() >= until) return { finished, stop: true };
      const renamed = bundle.map((entry) => ({ ...entry, id: transferredId(entry.id, source.id) }));
      const request = { name: nameOf(successor.queue), entries: renamed, overQuota: true, postLater: true };
      ({ record } = await hold(destination, record, { ...request, transferableAt }));
      finished.push(...bundle);
    }
    return { finished };
  });
  if (result === "taken") return result;

  // A sender who added something during the transfer saw a reader, and so started no transfer of its own.
  const after = await readMailbox(source);
  const hasMore = after.main.behind || after.main.out.size > Math.min(staying, windowEntries);
  if (!hasMore) await finishTransfer(source, after);
  // A number that was reserved and never sent is for the alarm to write off.
  const isInVain = after.main.starved && after.main.reserved === before.main.reserved && result !== "more";
  return hasMore && !isInVain ? "more" : "done";
}
