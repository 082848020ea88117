/**
 * What follows the storing of a block. It is passed on, and then marked. A mark tells a repeat its position, and
 * a block without one is finished by the next who finds it: a repeat, or the timer that was set before it was stored.
 */

import { keyKind } from "../../../core/keys.ts";
import { OVER_AFTER_MS, SECOND } from "../../../core/limits.ts";
import { REMEMBERED_FOR_MS } from "../../../core/mailbox/index.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { type Job, runJob } from "../../../core/runtime/jobs.ts";
import { type Key, type Stored, type Table, ttlAt } from "../../../core/table.ts";
import { digest } from "../../../core/values/digest.ts";
import type { ApexContext } from "../../relay/service.ts";
import { broadcast, readIfSmall } from "./fan-out.ts";
import { handToFunction } from "./handler.ts";
import { hasRepeat, type LogBlock, lastOf, logFrom, messagesOf } from "./log.ts";
import { messagesNotice } from "./notices.ts";
import { readTopic, type Topic, type TopicRef, topicKey } from "./topic.ts";

/** One timer stands behind all that an instance begins to publish to a topic within this time. */
const SHARED_FOR_MS = 5 * SECOND;
/** A publisher that has not marked its block by then is taken for dead. If it is not, feeds drop the repeat. */
const PUBLISHER_WITHIN_MS = 10 * SECOND;
/** Publishers that overlap leave the record behind, and a repeat must read the log from there. */
const MOST_UNSETTLED = 100;

export interface CompletionTimer extends Timer {
  readonly type: "topic-settle";
  readonly topic: string;
}

interface Mark extends Stored {
  readonly ids: readonly string[];
  readonly first: number;
  /** A mark of format 2 may lack it, and then counts for the present topic. */
  readonly incarnation?: string;
}

const publishedKey = keyKind("published#* mark", "nobody");

function markKey(name: string, id: string): Key {
  return publishedKey(digest(name, id));
}

function ownMarkKey(name: string, { entries }: LogBlock): Key {
  return markKey(name, entries.at(-1)?.id ?? "");
}

/** The mark of a message in an earlier topic of the same name is no mark. */
async function readMarks(
  table: Table,
  { incarnation }: TopicRef,
  keys: readonly Key[],
): Promise<(Mark | undefined)[]> {
  const marks = keys.length > 0 ? await table.getMany<Mark>(keys) : [];
  return marks.map((mark) => ((mark?.incarnation ?? incarnation) === incarnation ? mark : undefined));
}

/** Makes sure of a timer that outlasts this invocation. */
export async function ensureTimer(context: ApexContext, topic: string): Promise<void> {
  const { clock, memory } = context;
  const now = clock.now();
  if (now + OVER_AFTER_MS <= (memory.settleDue.get(topic) ?? 0)) return;
  const due = now + OVER_AFTER_MS + SHARED_FOR_MS;
  await arm<CompletionTimer>(context, { type: "topic-settle", topic, due, rough: true });
  memory.settleDue.set(topic, due);
}

/** The positions of those of `ids` that are marked. */
export async function markedPositions(
  { table }: ApexContext,
  topic: TopicRef,
  ids: readonly string[],
): Promise<Map<string, number>> {
  const marks = await readMarks(
    table,
    topic,
    ids.map((id) => markKey(topic.name, id)),
  );
  return new Map(
    marks.flatMap((mark) => mark?.ids.map((id, index) => [id, mark.first + index] as const) ?? []),
  );
}

/**
 * A client repeats the end of what it sent, so one mark under the last id does. A relay may repeat any of it, and a
 * first try that its repeat has overtaken may have only the beginning.
 */
async function mark({ table, clock }: ApexContext, name: string, block: LogBlock): Promise<void> {
  const { incarnation } = block;
  const ids = block.entries.map(({ id }) => id);
  const ttl = ttlAt(clock.now() + REMEMBERED_FOR_MS);
  const others = block.relayed || hasRepeat(block) ? ids.slice(0, -1) : [];
  const marks = others.map(
    (id, index): Mark => ({ ...markKey(name, id), ids: [id], first: block.first + index, incarnation, ttl }),
  );
  if (marks.length > 0) await table.writeMany(marks, []);
  await table.put<Mark>({ ...ownMarkKey(name, block), ids, first: block.first, incarnation, ttl });
}

/** For a publisher that has passed its block on. */
export async function finish(context: ApexContext, topic: Topic, block: LogBlock): Promise<void> {
  await mark(context, topic.name, block);
  const isNext = await context.table.update(topicKey(topic.name), { set: { settled: lastOf(block) } }, [
    ["incarnation", "=", topic.incarnation],
    ["settled", "=", block.first - 1],
  ]);
  if (!isNext && block.first - topic.settled > MOST_UNSETTLED) await advanceSettled(context, topic);
}

/** Does for a block all that its publisher may have left undone. */
export async function redo(context: ApexContext, topic: Topic, block: LogBlock): Promise<void> {
  await handToFunction(context, topic, block, "again");
  const notice = messagesNotice(context, topic, messagesOf(block));
  await broadcast(context, { topic, notice }, await readIfSmall(context, topic));
  await mark(context, topic.name, block);
}

/** Moves the record past a page of marked blocks. Gives the first block without a mark, if it has come to one. */
async function advanceSettled(
  { table, settings }: ApexContext,
  topic: Topic,
): Promise<{ settled: number; unmarked?: LogBlock; hasMore: boolean }> {
  const { items, after } = await table.query<LogBlock>(
    logFrom(topic, topic.settled, { limit: settings.tuning.batchEntries }),
  );
  const marks = await readMarks(
    table,
    topic,
    items.map((each) => ownMarkKey(topic.name, each)),
  );
  const marked = marks.includes(undefined) ? items.slice(0, marks.indexOf(undefined)) : items;
  const settled = Math.max(topic.settled, ...marked.map(lastOf));
  if (settled > topic.settled)
    await table.update(topicKey(topic.name), { set: { settled } }, [
      ["incarnation", "=", topic.incarnation],
      ["settled", "<=", settled],
    ]);
  return { settled, unmarked: items[marked.length], hasMore: after !== undefined };
}

/** Finishes the blocks whose publishers have died. */
export async function onCompletionTimer(context: ApexContext, timer: CompletionTimer): Promise<void> {
  await runJob(context, completing(context, timer), () => arm(context, timer));
}

/** The record's `settled` is its progress. */
async function* completing(context: ApexContext, timer: CompletionTimer): Job {
  const { table, clock } = context;
  let topic = await readTopic(table, timer.topic);
  while (topic) {
    const { settled, unmarked, hasMore } = await advanceSettled(context, topic);
    topic = { ...topic, settled };
    // A later publisher has set a timer of its own, which is not due yet.
    if (unmarked ? unmarked.time > timer.due : !hasMore) return;
    if (unmarked) {
      const overdueAt = unmarked.time + PUBLISHER_WITHIN_MS;
      if (clock.now() < overdueAt) return arm(context, { ...timer, due: overdueAt });
      await redo(context, topic, unmarked);
    }
    yield;
  }
}
