/** A node's queues: what each is called, which mailbox is behind it, and the MQIDs that lead to it. */

import { keyKind } from "../../core/keys.ts";
import { DAY } from "../../core/limits.ts";
import { type MailboxRecord, REMEMBERED_FOR_MS, readRecord } from "../../core/mailbox/index.ts";
import type { Ports } from "../../core/ports.ts";
import type { Context } from "../../core/runtime/context.ts";
import { atMost, type Key, type Stored, ttlAt } from "../../core/table.ts";
import { digest } from "../../core/values/digest.ts";
import { formatTimestamp } from "../codec/identifiers.ts";
import type { QueueType } from "../codec/types.ts";

export const WOS_MAILBOX = "w";
/** An MQID lapses when it has not been asked for in this time. Its queue's messages stay. */
const MQID_MS = 30 * DAY;
const RENEW_AFTER_MS = DAY;

export interface Queue {
  readonly node: string;
  readonly type: QueueType;
  /** Empty for a node's one request queue and one reply queue. */
  readonly version: string;
  /**
   * Tells apart the queues of one type and version. Connectionless queues count from 0, the default one.
   * A connection's queue, and one that takes only replies, has its MQID here.
   */
  readonly slot: number | string;
}

export function queueOf(node: string, type: QueueType, version = "", slot: number | string = 0): Queue {
  return { node, type, version, slot };
}

export function takesOnlyReplies({ type, slot }: Queue): boolean {
  return type === "connectionless" && typeof slot === "string";
}

/** The name that the mailbox's record carries, from which a timer learns what queue it is. */
export function nameOf({ node, type, version, slot }: Queue): string {
  return JSON.stringify([node, type, version, slot]);
}

export function queueNamed(name: string): Queue {
  const [node, type, version, slot] = JSON.parse(name);
  return { node, type, version, slot };
}

export function mailboxIdOf(queue: Queue): string {
  return WOS_MAILBOX + digest(nameOf(queue));
}

export const nodeKey = keyKind("node#* *", "nobody");

export async function newTimestamp(ports: Ports): Promise<string> {
  const { second, serial } = await ports.serials.next();
  return formatTimestamp(second, serial);
}

/** Gives all tries of a message, which have the same `key`, the timestamp of the first. */
export async function stampOnce(
  ports: Ports,
  node: string,
  ...key: readonly string[]
): Promise<{ timestamp: string; retry: boolean }> {
  const timestamp = await newTimestamp(ports);
  const first = await ports.table.update<Stored & { timestamp: string }>(
    nodeKey(node, `key#${digest(...key)}`),
    {
      setIfAbsent: { timestamp, ttl: ttlAt(ports.clock.now() + REMEMBERED_FOR_MS) },
    },
  );
  return { timestamp: first?.timestamp ?? timestamp, retry: first?.timestamp !== timestamp };
}

export interface MqidRecord extends Stored {
  readonly queue: Queue;
}

export function mqidKey(node: string, mqid: string): Key {
  return nodeKey(node, `mqid#${mqid}`);
}

export async function queueWith(ports: Ports, node: string, mqid: string): Promise<Queue | undefined> {
  return (await ports.table.get<MqidRecord>(mqidKey(node, mqid)))?.queue;
}

/** Gives the queue's MQID, which is made on first use and stays the same from one server to the next. */
export async function mqidOf(context: Context, queue: Queue): Promise<string> {
  const { table, clock } = context;
  const ttl = ttlAt(clock.now() + MQID_MS);
  if (typeof queue.slot === "string") {
    await table.update(mqidKey(queue.node, queue.slot), { set: { queue, ttl } });
    return queue.slot;
  }
  const key = nodeKey(queue.node, `queue#${mailboxIdOf(queue)}`);
  const known = await table.get<Stored & { mqid?: string; renewAt?: number }>(key);
  if (known?.mqid && clock.now() < (known.renewAt ?? 0)) return known.mqid;

  const proposed = await newTimestamp(context);
  const won = await table.update<Stored & { mqid: string }>(key, {
    setIfAbsent: { mqid: proposed },
    set: { ttl },
  });
  const mqid = won?.mqid ?? proposed;
  await table.put<MqidRecord>({ ...mqidKey(queue.node, mqid), queue, ttl });
  context.later.add(() => table.update(key, { set: { renewAt: clock.now() + RENEW_AFTER_MS, ttl } }));
  return mqid;
}

export interface QueueAndRecord {
  readonly queue: Queue;
  readonly record: MailboxRecord;
}

export async function readQueue(ports: Ports, queue: Queue): Promise<QueueAndRecord> {
  return { queue, record: await readRecord(ports.table, mailboxIdOf(queue)) };
}

export function slotsKey(node: string, version: string): Key {
  return nodeKey(node, `slots#${digest(version)}`);
}

/** A version's connectionless queues on a node, the default one first. One round trip if it is alone. */
export async function connectionlessQueues(
  ports: Ports,
  node: string,
  version: string,
): Promise<[QueueAndRecord, ...QueueAndRecord[]]> {
  const [first, tally] = await Promise.all([
    readQueue(ports, queueOf(node, "connectionless", version)),
    ports.table.get<Stored & { highest: number }>(slotsKey(node, version)),
  ]);
  const others = Array.from({ length: tally?.highest ?? 0 }, (_, index) =>
    readQueue(ports, queueOf(node, "connectionless", version, index + 1)),
  );
  return [first, ...(await Promise.all(others))];
}

/** Makes a further connectionless queue findable. The item has no TTL, since the queue may hold messages. */
export async function announceSlot(ports: Ports, { node, version }: Queue, highest: number): Promise<void> {
  await ports.table.update(slotsKey(node, version), { set: { highest } }, [atMost("highest", highest)]);
}
