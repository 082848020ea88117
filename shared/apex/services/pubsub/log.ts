/**
 * A topic's log. It is a run of blocks, each one publisher's consecutive messages, keyed by its first position.
 * A block is written only where none is, directly behind the last, so positions have no gaps and no rivals.
 */

import { keyKind } from "../../../core/keys.ts";
import { HOUR } from "../../../core/limits.ts";
import { itemsIn, type Key, type Range, type Stored, type Table, ttlAt } from "../../../core/table.ts";
import { digest } from "../../../core/values/digest.ts";
import type { Published, TopicContent } from "../../codec/topics.ts";
import type { ApexContext } from "../../relay/service.ts";
import { lastUnder, type Topic, type TopicRef } from "./topic.ts";

/** However short the history, a block is kept until its position has surely reached the topic's record. */
const KEPT_AT_LEAST_MS = HOUR;

export interface LogEntry extends TopicContent {
  /** The datagram's id, which a repeat of it has too. */
  readonly id: string;
  /** A client's repeat has stored it, and the first try may still be on its way. */
  readonly repeated?: boolean;
}

export interface LogBlock extends Stored {
  readonly incarnation: string;
  readonly first: number;
  readonly publisher: string;
  /** It never falls along the log, so what has expired is always the log's beginning. */
  readonly time: number;
  readonly entries: readonly LogEntry[];
  /** It came through a relay, which may repeat any part of it. */
  readonly relayed?: boolean;
  /** The time of the last block, up to and with this one, that may have a `repeated` entry. */
  readonly repeatedAt?: number;
}

export type Draft = Pick<LogBlock, "publisher" | "entries" | "relayed">;

/** The end of a log: its last position, and the time of the block there. */
export interface Head {
  readonly position: number;
  readonly time: number;
  /** That block's own, or `Infinity` if the block has not been seen. */
  readonly repeatedAt?: number;
}

const logKey = keyKind("log#* *#*", { stays: "for the other members, until the topic's history expires" });

function blockKey({ name, incarnation }: TopicRef, first: number): Key {
  return logKey(digest(name), incarnation, String(first).padStart(16, "0"));
}

/** The blocks that begin after `position`, or with `descending` those that begin before it. */
export function logFrom(
  topic: TopicRef,
  position: number,
  more: Pick<Range, "limit" | "descending"> = {},
): Range {
  const { pk, sk: after } = blockKey(topic, position);
  return { pk, prefix: `${topic.incarnation}#`, after, ...more };
}

export function lastOf({ first, entries }: LogBlock): number {
  return first + entries.length - 1;
}

export function messagesOf({ first, publisher, time, entries }: LogBlock): Published[] {
  return entries.map((entry, index) => ({ ...entry, position: first + index, publisher, time }));
}

export function headAfter(block: LogBlock): Head {
  return { position: lastOf(block), time: block.time, repeatedAt: block.repeatedAt };
}

export function hasRepeat({ entries }: Draft): boolean {
  return entries.some(({ repeated }) => repeated);
}

/** The last block that begins at or before `position`. */
export async function blockAt(
  table: Table,
  topic: TopicRef,
  position: number,
): Promise<LogBlock | undefined> {
  return (await table.query<LogBlock>(logFrom(topic, position + 1, { limit: 1, descending: true }))).items[0];
}

/** The last block of any incarnation, which needs no record to be read first. */
export function readLatest(table: Table, name: string): Promise<LogBlock | undefined> {
  return lastUnder<LogBlock>(table, logKey(digest(name), "", "").pk);
}

/** `latest` is what `readLatest` gave. The table reclaims blocks in any order, so the record may know better. */
export async function headGiven(table: Table, topic: Topic, latest: LogBlock | undefined): Promise<Head> {
  const isOwn = !latest || latest.incarnation === topic.incarnation;
  const last = isOwn
    ? latest
    : await lastUnder<LogBlock>(table, logKey(digest(topic.name), "", "").pk, `${topic.incarnation}#`);
  const seen = last ? headAfter(last) : { position: 0, time: 0 };
  return seen.position >= topic.settled ? seen : { ...seen, position: topic.settled, repeatedAt: Infinity };
}

export async function readHead(table: Table, topic: Topic): Promise<Head> {
  return headGiven(table, topic, await readLatest(table, topic.name));
}

/** Every block that begins after `position`. */
export async function readTail(
  { table, settings }: ApexContext,
  topic: TopicRef,
  position: number,
): Promise<LogBlock[]> {
  const blocks: LogBlock[] = [];
  const range = logFrom(topic, position, { limit: settings.tuning.pageItems });
  for await (const block of itemsIn<LogBlock>(table, range)) blocks.push(block);
  return blocks;
}

/** Gives the block, or nothing if there is one behind `head` already. That may be this very one. */
export async function appendAt(
  { table, clock }: ApexContext,
  topic: Topic,
  head: Head,
  draft: Draft,
): Promise<LogBlock | undefined> {
  const first = head.position + 1;
  const time = Math.max(clock.now(), head.time);
  const ttl = ttlAt(time + Math.max(topic.historyMs, KEPT_AT_LEAST_MS));
  const block: LogBlock = {
    ...blockKey(topic, first),
    ...draft,
    incarnation: topic.incarnation,
    first,
    time,
    repeatedAt: hasRepeat(draft) ? time : head.repeatedAt && Math.min(head.repeatedAt, time),
    ttl,
  };
  return (await table.put(block, [["pk", "absent"]])) ? block : undefined;
}
