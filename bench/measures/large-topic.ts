/**
 * A topic of 10,000 subscribers. Its fifty or so fan-out instances would each have their own share of a core on
 * AWS, but here they would queue for a few cores. So one instance makes the real calls, and their times are modelled.
 */

import { randomBytes } from "node:crypto";
import {
  subscribersPartition,
  type TopicSubscription,
} from "../../shared/apex/services/pubsub/subscribers.ts";
import { HANDLER_TIMEOUT_MS, SECOND } from "../../shared/core/limits.ts";
import { itemsIn } from "../../shared/core/table.ts";
import { groupBy } from "../../shared/core/values/lists.ts";
import { Audience } from "../audience.ts";
import { atMost, type Figure, median, number } from "../findings.ts";
import { chains } from "../model/paths.ts";
import { COLD_START_MS, GATEWAY_QUOTA, latencyOf } from "../model/prices.ts";
import type { Recorded, Recorder } from "../recorder.ts";
import { repeat } from "../workloads.ts";

const SUBSCRIBERS = 10_000;
const SOCKETS = 1000;

const isPost = ({ action, carriesMessage }: Recorded): boolean =>
  action === "PostToConnection" && carriesMessage;
const isFanOut = ({ memoryMb }: Recorded): boolean => memoryMb !== undefined;
const seconds = (ms: number): string => `${number(ms / SECOND)} s`;

/** Each fan-out invocation's real time, from its first call to the end of its last. */
function spansOf(calls: readonly Recorded[]): number[] {
  const made = groupBy(calls, ({ invocation }) => invocation);
  return calls.filter(isFanOut).map(({ id }) => {
    const own: readonly Recorded[] = made.get(id) ?? [];
    return Math.max(...own.map(({ start, ms }) => start + ms)) - Math.min(...own.map(({ start }) => start));
  });
}

/** A post's part of a fan-out invocation's real time. `audience` must be of a size that one invocation serves. */
export async function msPerPost(recorder: Recorder, audience: Audience): Promise<number> {
  await audience.publish();
  const { calls } = await recorder.record("one fan-out instance", () => repeat(3, () => audience.publish()));
  return median(spansOf(calls)) / audience.members.length;
}

/** Copies the subscriptions under other keys and transIDs, so that every post still goes to a real socket. */
async function multiply({ deployment: { table } }: Recorder, audience: Audience): Promise<void> {
  const copies: TopicSubscription[] = [];
  for await (const real of itemsIn<TopicSubscription>(table, {
    pk: subscribersPartition(audience.topic.name),
    limit: 1000,
  })) {
    for (let copy = 1; copy < SUBSCRIBERS / audience.members.length; copy++)
      copies.push({ ...real, sk: randomBytes(real.sk.length / 2).toString("hex"), transID: copy });
  }
  await table.writeMany(copies, []);
}

/** When each fan-out invocation ends, counted from the publish, if every one has to start cold. */
function endsOf(calls: readonly Recorded[], postMs: number): { end: number; ms: number }[] {
  const withinInvocation = chains(calls, latencyOf);
  const posts = groupBy(calls.filter(isPost), ({ invocation }) => invocation);
  const starts = new Map<string | undefined, number>();
  return calls.filter(isFanOut).map(({ id, invocation: parent }) => {
    const launched =
      (starts.get(parent) ?? latencyOf({ service: "lambda" })) + (withinInvocation.get(id) ?? 0);
    starts.set(id, launched + COLD_START_MS);
    const ms = (posts.get(id)?.length ?? 0) * postMs;
    return { end: launched + COLD_START_MS + ms, ms };
  });
}

export async function tenThousand(recorder: Recorder, postMs: number): Promise<Figure[]> {
  const audience = await Audience.create(recorder);
  await audience.grow(SOCKETS);
  await multiply(recorder, audience);
  const { calls } = await recorder.record("10,000 subscribers", () => audience.publish());
  await audience.close();
  const served = calls.filter(isPost).length;
  if (served < SUBSCRIBERS) throw new Error(`Only ${served} of ${SUBSCRIBERS} subscribers were served.`);
  const ends = endsOf(calls, postMs);
  const last = Math.max(
    ...ends.map(({ end }) => end),
    COLD_START_MS + (SUBSCRIBERS / GATEWAY_QUOTA) * SECOND,
  );
  const longest = Math.max(...ends.map(({ ms }) => ms));
  return [
    {
      measure: "The last of 10,000 subscribers is served, with cold starts, modelled",
      result: `${seconds(last)}; ${number(served)} posts by ${ends.length} invocations`,
      target: atMost(last, 3 * SECOND, seconds),
    },
    {
      measure: "The longest of those invocations, modelled",
      result: seconds(longest),
      target: { text: `far from ${seconds(HANDLER_TIMEOUT_MS)}`, met: longest < HANDLER_TIMEOUT_MS / 3 },
    },
  ];
}
