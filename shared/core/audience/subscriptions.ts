/**
 * The subscriptions to one subject, such as a topic or an endpoint's presence: how they are stored, read and ended.
 * Each is an item in the subject's partition. The service chooses its key, and says what its notices look like.
 */

import { HOUR, OVER_AFTER_MS, SECOND } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { all } from "../runtime/context.ts";
import { arm, type Timer } from "../runtime/deadlines.ts";
import { itemsIn, type Key, type Range, type Stored, ttlAt } from "../table.ts";

const CLOCKS_DIFFER_MS = 600;
const SECOND_LOOK_MS = 5 * SECOND;

export interface Subscription extends Stored {
  readonly until: number;
}

/** How a service ends the subscriptions to one subject. `Why` is the reason that a last notice gives. */
export interface Ending<S, Why> {
  /** For each subscription, why it is no longer allowed, or nothing if it still is. */
  refusals(subscriptions: readonly S[]): Promise<(Why | undefined)[]>;
  sendLastNotice(subscription: S, why: Why): Promise<unknown>;
  remove(subscription: S): Promise<unknown>;
}

/** An item outlasts its subscription, so that a late timer still finds whom to send the last notice. */
export function subscriptionTtl(until: number): number {
  return ttlAt(until + HOUR);
}

export function unexpired<S extends Subscription>({ clock }: Ports, subscriptions: readonly S[]): S[] {
  return subscriptions.filter(({ until }) => clock.now() < until);
}

/** All that are stored in a range, expired ones included. */
export async function readSubscriptions<S extends Subscription>(ports: Ports, range: Range): Promise<S[]> {
  const found: S[] = [];
  const limit = 8 * ports.settings.tuning.pageItems;
  for await (const each of itemsIn<S>(ports.table, { ...range, limit })) found.push(each);
  return found;
}

/**
 * Arms the timer that expires a subscription before `write` stores it, so that no crash leaves it without one. The
 * timer of a very short one may come before the write. It is then armed again, and a later one covers a crash.
 */
export async function storeExpiring<T>(ports: Ports, timer: Timer, write: () => Promise<T>): Promise<T> {
  const afterHandler = ports.clock.now() + OVER_AFTER_MS;
  await all<unknown>([
    arm(ports, timer),
    timer.due < afterHandler && arm(ports, { ...timer, due: afterHandler }),
  ]);
  const written = await write();
  // It comes well behind the first, or both might find the subscription and each send a last notice.
  const now = ports.clock.now();
  if (now + CLOCKS_DIFFER_MS >= timer.due) await arm(ports, { ...timer, due: now + SECOND_LOOK_MS });
  return written;
}

/** The subscriber is told first, since after a crash nothing would be left to say whom to tell. */
export async function end<S, Why>(ending: Ending<S, Why>, subscription: S, why: Why): Promise<void> {
  await ending.sendLastNotice(subscription, why);
  await ending.remove(subscription);
}

/** Ends the subscription under `key` if its time is over. One that has been renewed has a later timer. */
export async function expire<S extends Subscription, Why>(
  { table, clock }: Ports,
  ending: Ending<S, Why>,
  key: Key,
  why: Why,
): Promise<void> {
  const subscription = await table.get<S>(key);
  if (subscription && subscription.until <= clock.now()) await end(ending, subscription, why);
}

/** Ends those that have lost their right, and gives the others. */
export async function keepAllowed<S, Why>(ending: Ending<S, Why>, subscriptions: readonly S[]): Promise<S[]> {
  const refusals = subscriptions.length > 0 ? await ending.refusals(subscriptions) : [];
  await all(subscriptions.map((each, index) => refusals[index] && end(ending, each, refusals[index])));
  return subscriptions.filter((_, index) => !refusals[index]);
}
