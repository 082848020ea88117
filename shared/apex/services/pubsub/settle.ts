/**
 * What follows the storing of a bundle. It is passed on, and then marked. A mark tells a repeat its position, and
 * a bundle without one is finished by the next who finds it: a repeat, or the timer that was set before it was stored.
 */

import { OVER_AFTER_MS, SECOND } from "../../../core/limits.ts";
import { REMEMBERED_FOR_MS } from "../../../core/mailbox/index.ts";
import { type Context, endOfRun } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { type Key, type Stored, ttlAt } from "../../../core/table.ts";
import { digest } from "../../../core/values/digest.ts";
import { handToFunction } from "../../handlers/topics.ts";
import type { Route } from "../service.ts";
import { broadcast, readIfSmall } from "./fan-out.ts";
import { type Bundle, hasRepeat, lastOf, logFrom, messagesOf } from "./log.ts";
import { messagesNotice } from "./notices.ts";
import { readTopic, type Topic, topicKey } from "./topic.ts";

/** One timer stands behind all that an instance begins to publish to a topic within this time. */
const SHARED_FOR_MS = 5 * SECOND;
/** A publisher that has not marked its bundle by then is taken for dead. If it is not, feeds drop the repeat. */
const PUBLISHER_WITHIN_MS = 10 * SECOND;
/** Publishers that overlap leave the record behind, and a repeat must read the log from there. */
const MOST_UNSETTLED = 100;

export interface SettleTimer extends Timer {
  readonly type: "topic-settle";
  readonly topic: string;
}

interface Mark extends Stored {
  readonly ids: readonly string[];
  readonly first: number;
}

function markKey(name: string, id: string): Key {
  return { pk: `published#${digest(name, id)}`, sk: "mark" };
}

function ownMarkKey(name: string, { entries }: Bundle): Key {
  return markKey(name, entries.at(-1)?.id ?? "");
}

/** Makes sure of a timer that outlasts this invocation. */
export async function ensureTimer(context: Context, topic: string): Promise<void> {
  const { clock, memory } = context;
  const now = clock.now();
  if (now + OVER_AFTER_MS <= (memory.settleDue.get(topic) ?? 0)) return;
  const due = now + OVER_AFTER_MS + SHARED_FOR_MS;
  await arm<SettleTimer>(context, { type: "topic-settle", topic, due, rough: true });
  memory.settleDue.set(topic, due);
}

/** The positions of those of `ids` that are marked. */
export async function markedPositions(
  { table }: Context,
  name: string,
  ids: readonly string[],
): Promise<Map<string, number>> {
  const marks = await table.getMany<Mark>(ids.map((id) => markKey(name, id)));
  return new Map(
    marks.flatMap((mark) => mark?.ids.map((id, index) => [id, mark.first + index] as const) ?? []),
  );
}

/**
 * A client repeats the end of what it sent, so one mark under the last id does. A relay may repeat any of it, and a
 * first try that its repeat has overtaken may have only the beginning.
 */
async function mark({ table, clock }: Context, name: string, bundle: Bundle): Promise<void> {
  const ids = bundle.entries.map(({ id }) => id);
  const ttl = ttlAt(clock.now() + REMEMBERED_FOR_MS);
  const others = bundle.relayed || hasRepeat(bundle) ? ids.slice(0, -1) : [];
  const marks = others.map(
    (id, index): Mark => ({ ...markKey(name, id), ids: [id], first: bundle.first + index, ttl }),
  );
  if (marks.length > 0) await table.writeMany(marks, []);
  await table.put<Mark>({ ...ownMarkKey(name, bundle), ids, first: bundle.first, ttl });
}

/** For a publisher that has passed its bundle on. */
export async function finish(context: Context, topic: Topic, bundle: Bundle): Promise<void> {
  await mark(context, topic.name, bundle);
  const isNext = await context.table.update(topicKey(topic.name), { set: { settled: lastOf(bundle) } }, [
    ["incarnation", "=", topic.incarnation],
    ["settled", "=", bundle.first - 1],
  ]);
  if (!isNext && bundle.first - topic.settled > MOST_UNSETTLED)
    await settlePage(context, topic, async () => false);
}

/** Does for a bundle all that its publisher may have left undone. */
export async function redo(context: Context, route: Route, topic: Topic, bundle: Bundle): Promise<void> {
  await handToFunction(context, topic, bundle, "again");
  const notice = messagesNotice(context, topic, messagesOf(bundle));
  await broadcast(context, route, { topic, notice }, await readIfSmall(context, topic));
  await mark(context, topic.name, bundle);
}

/** Moves the record past marked bundles, and past those for which `unmarked` gives true. */
async function settlePage(
  { table, settings }: Context,
  topic: Topic,
  unmarked: (bundle: Bundle) => Promise<boolean>,
): Promise<{ settled: number; is: "done" | "stopped" | "more" }> {
  const { items, after } = await table.query<Bundle>(
    logFrom(topic, topic.settled, { limit: settings.tuning.batchEntries }),
  );
  const marks =
    items.length > 0 ? await table.getMany(items.map((each) => ownMarkKey(topic.name, each))) : [];
  let { settled } = topic;
  let isStopped = false;
  for (const [index, bundle] of items.entries()) {
    isStopped = !marks[index] && !(await unmarked(bundle));
    if (isStopped) break;
    settled = lastOf(bundle);
  }
  if (settled > topic.settled)
    await table.update(topicKey(topic.name), { set: { settled } }, [
      ["incarnation", "=", topic.incarnation],
      ["settled", "<=", settled],
    ]);
  return { settled, is: isStopped ? "stopped" : after === undefined ? "done" : "more" };
}

export async function onSettleTimer(context: Context, route: Route, timer: SettleTimer): Promise<void> {
  const { clock } = context;
  const until = endOfRun(context);
  let topic = await readTopic(context.table, timer.topic);
  let due: number | undefined;
  let isFirst = true;
  const rescue = async (bundle: Bundle): Promise<boolean> => {
    // A later publisher has set a timer of its own, which is not due yet.
    if (bundle.time > timer.due) return false;
    const overdueAt = bundle.time + PUBLISHER_WITHIN_MS;
    if (clock.now() < overdueAt || (!isFirst && clock.now() >= until)) due = Math.max(overdueAt, clock.now());
    else if (topic) await redo(context, route, topic, bundle);
    isFirst = false;
    return due === undefined;
  };
  while (topic) {
    const { settled, is } = await settlePage(context, topic, rescue);
    if (is !== "more") break;
    topic = { ...topic, settled };
    if (clock.now() >= until) return arm(context, timer);
  }
  if (due !== undefined) await arm(context, { ...timer, due });
}
