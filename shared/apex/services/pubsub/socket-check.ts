/**
 * Ending the feeds whose sockets have closed without a `$disconnect`. In a busy topic a failed post shows that, but in
 * a quiet one the gateway has to be asked. A timer does so while a feed follows the roster, and otherwise it is done
 * when somebody asks who is present.
 */

import { CONNECTION_LIFETIME_MS, MINUTE, SECOND } from "../../../core/limits.ts";
import { all, allOf } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { eachPage, type Job, runJob } from "../../../core/runtime/jobs.ts";
import { type Stored, ttlAt } from "../../../core/table.ts";
import { digest } from "../../../core/values/digest.ts";
import { groupBy } from "../../../core/values/lists.ts";
import { runInRequest } from "../../api/operation.ts";
import type { ApexContext } from "../../relay/service.ts";
import { releaseFeed } from "./feeds.ts";
import { subscribersPartition, type TopicSubscription } from "./subscribers.ts";
import { readTopic, topicKey } from "./topic.ts";

/** With the roster's grace and a late timer, a socket that has closed without a word still shows within five minutes. */
const CHECK_EVERY_MS = 4 * MINUTE;
/** Room for a timer's lateness and for clocks that differ. */
const LEEWAY_MS = 15 * SECOND;
/** How many subscriptions are checked at once, and the most that a request checks at its caller's expense. */
const AT_A_TIME = 50;
const POLL_MS = 250;

export interface SocketCheckTimer extends Timer {
  readonly type: "topic-sockets";
  readonly topic: string;
  /** For the rest of a check: when that began, and the subscription to go on behind. */
  readonly rest?: { readonly startedAt: number; readonly after: string };
}

interface SocketChecks extends Stored {
  /** When the latest check began that has reached the last subscription. */
  readonly checkedAt?: number;
  /** When the latest check began, finished or not. */
  readonly startedAt?: number;
  /** When the latest regular timer is due. */
  readonly nextAt?: number;
}

async function readChecks({ table }: ApexContext, topic: string): Promise<SocketChecks> {
  const key = topicKey(topic, "sockets");
  return (await table.get<SocketChecks>(key)) ?? key;
}

/** These times only spare work, so a write that loses a race costs one more check and needs no condition. */
async function noteChecks(
  { table, clock }: ApexContext,
  topic: string,
  times: Partial<SocketChecks>,
): Promise<void> {
  await table.update(topicKey(topic, "sockets"), {
    set: { ...times, ttl: ttlAt(clock.now() + CONNECTION_LIFETIME_MS) },
  });
}

function isRecent({ clock }: ApexContext, time = -Infinity): boolean {
  return clock.now() < time + CHECK_EVERY_MS + LEEWAY_MS;
}

/**
 * Called by whoever sees a feed on a socket, so the regular checks end with the last socket, or once nobody follows the
 * roster. Each topic has fixed times for them, so that all who arm the next one arm the same timer.
 */
export async function armNextCheck(context: ApexContext, topic: string): Promise<void> {
  const [record, { nextAt }] = await allOf(readTopic(context.table, topic), readChecks(context, topic));
  if ((record?.watchedUntil ?? 0) <= context.clock.now()) return;
  const offset = Buffer.from(digest(topic), "base64url").readUInt32BE() % CHECK_EVERY_MS;
  const earliest = context.clock.now() + SECOND;
  const due = Math.ceil((earliest - offset) / CHECK_EVERY_MS) * CHECK_EVERY_MS + offset;
  if (due === nextAt) return;
  await arm<SocketCheckTimer>(context, { type: "topic-sockets", topic, due, rough: true });
  await noteChecks(context, topic, { nextAt: due });
}

async function* checking(
  context: ApexContext,
  topic: string,
  startedAt: number,
  after?: string,
): Job<string> {
  const range = { pk: subscribersPartition(topic), limit: AT_A_TIME, after };
  yield* eachPage<TopicSubscription>(context, range, async ({ items }) => {
    const bySocket = groupBy(items, ({ socket }) => socket?.connection);
    const areOpen = await all(
      [...bySocket].map(async ([connection, feeds]) => {
        if (!connection) return false;
        if (await context.sockets.apex.isOpen(connection)) return true;
        // Its attachments are left for presence to find. Ending them here would begin a grace, and show the user online.
        await all(feeds.map(({ sk }) => releaseFeed(context, { target: topic, epoch: sk })));
        return false;
      }),
    );
    if (areOpen.includes(true)) await armNextCheck(context, topic);
  });
  await noteChecks(context, topic, { checkedAt: startedAt });
}

function leaveToTimer(
  context: ApexContext,
  topic: string,
  startedAt: number,
): (after: string) => Promise<void> {
  return (after) =>
    arm<SocketCheckTimer>(context, {
      type: "topic-sockets",
      topic,
      due: context.clock.now(),
      rest: { startedAt, after },
    });
}

/** Checks the first page of subscriptions, and leaves any others to a timer. */
async function startCheck(context: ApexContext, topic: string): Promise<void> {
  const startedAt = context.clock.now();
  await runJob(
    context,
    checking(context, topic, startedAt),
    leaveToTimer(context, topic, startedAt),
    startedAt,
  );
  await noteChecks(context, topic, { startedAt });
}

export async function checkSocketsIfDue(context: ApexContext, topic: string): Promise<void> {
  if (!isRecent(context, (await readChecks(context, topic)).startedAt)) await startCheck(context, topic);
}

/** Resolves once no feed is left whose socket closed more than about four minutes ago. It throws 451 if time runs out. */
export async function awaitSocketCheck(context: ApexContext, topic: string): Promise<void> {
  const { checkedAt, startedAt } = await readChecks(context, topic);
  if (isRecent(context, checkedAt)) return;
  if (!isRecent(context, startedAt)) await startCheck(context, topic);
  async function* waiting(): Job {
    while (!isRecent(context, (await readChecks(context, topic)).checkedAt))
      yield context.clock.sleep(POLL_MS);
  }
  await runInRequest(context, waiting(), "the topic's sockets are still being checked");
}

export async function onSocketCheckTimer(
  context: ApexContext,
  { topic, due, rest }: SocketCheckTimer,
): Promise<void> {
  if (rest) {
    const { startedAt, after } = rest;
    return runJob(
      context,
      checking(context, topic, startedAt, after),
      leaveToTimer(context, topic, startedAt),
    );
  }
  if (((await readChecks(context, topic)).startedAt ?? 0) < due) await startCheck(context, topic);
}
