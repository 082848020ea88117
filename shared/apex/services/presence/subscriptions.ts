/**
 * Subscriptions and watches in progress. Each is an item beside its subject's record, and has a pointer among its
 * user's own, by which a transID leads to it.
 */

import { keyKind } from "../../../core/keys.ts";
import { DAY, HOUR, OVER_AFTER_MS, SECOND } from "../../../core/limits.ts";
import type { Member } from "../../../core/mailbox/index.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { is, type Key, type Stored, type Table, ttlAt } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import type { Follow } from "../../codec/presence.ts";
import type { ApexContext } from "../../relay/service.ts";
import { presenceKey } from "./record.ts";

/** The service ends a longer one after this time. */
export const LONGEST_MS = 7 * DAY;
export const POINTER = "transaction#";

export type Kind = Follow["type"];

/** Whom the service sends something. */
export interface Addressee {
  readonly subscriber: string;
  /** The one connection or instance that it is for, among those attached. It ends when that is found gone. */
  readonly client?: string;
}

/** A subscription, or a watch. */
export interface Subscription extends Stored, Addressee {
  /** It is new each time that the operation is sent. */
  readonly id: string;
  readonly kind: Kind;
  readonly publisher: string;
  readonly transID: number;
  /** The seconds that were asked for. */
  readonly duration: number;
  readonly until: number;
  readonly pointer: Key;
}

export interface Pointer extends Stored, Addressee {
  readonly id: string;
  readonly until: number;
  readonly target: Key;
}

export interface DurationTimer extends Timer {
  readonly type: "presence-duration";
  readonly id: string;
  readonly target: Key;
  readonly pointer: Key;
}

export function keyOf({ pk, sk }: Key): Key {
  return { pk, sk };
}

export function prefixOf(kind: Kind): string {
  return `${kind}#`;
}

/** `scope` tells apart the operations of one subscriber that do not replace each other. */
export function subscriptionKey(subject: string, kind: Kind, subscriber: string, scope: string): Key {
  return presenceKey(subject, prefixOf(kind) + digest(subscriber, scope));
}

const itemKey = keyKind("subscriber#* *", { erased: "by name", stays: "a week, as a digest in others' subscriptions" });

export function subscriberKey(subscriber: string, sk = "tally"): Key {
  return itemKey(digest(baseOf(subscriber)), sk);
}

/** `tab` is the connection whose transIDs are its own, or empty for the endpoint's. */
export function pointerKey(subscriber: string, tab: string, transID: number): Key {
  return subscriberKey(subscriber, POINTER + digest(subscriber, tab, String(transID)));
}

export function isFor({ client }: Addressee, { connection, instance }: Member): boolean {
  return client === undefined || client === connection || client === instance?.id;
}

export function endOf(duration: number, now: number): number {
  return now + Math.min(duration * SECOND, LONGEST_MS);
}

/** The subscription that a pointer leads to, if it is still in progress under that pointer's transID. */
export async function follow(context: ApexContext, pointer?: Pointer): Promise<Subscription | undefined> {
  const found = pointer && (await context.table.get<Subscription>(pointer.target));
  return found && found.pointer.sk === pointer.sk && context.clock.now() < found.until ? found : undefined;
}

/** Stores it in place of any that has its key. The timer comes first, so that none is left without one. */
export async function store(context: ApexContext, subscription: Subscription): Promise<void> {
  const { table, clock } = context;
  const { id, subscriber, client, until, pointer } = subscription;
  const target = keyOf(subscription);
  const ttl = ttlAt(until + HOUR);
  const timer: DurationTimer = { type: "presence-duration", due: until, rough: true, id, target, pointer };
  const afterHandler = clock.now() + OVER_AFTER_MS;
  await all([
    arm(context, timer),
    until < afterHandler ? arm(context, { ...timer, due: afterHandler }) : undefined,
  ]);
  await table.put<Pointer>({ ...pointer, id, subscriber, client, until, target, ttl });
  await table.put({ ...subscription, ttl });
  // The first timer of a very short one may have found nothing, and the second is there only in case of a crash.
  if (clock.now() + SECOND >= until) await arm(context, timer);
}

export function removePointer(
  table: Table,
  { id, pointer }: Pick<Subscription, "id" | "pointer">,
): Promise<boolean> {
  return table.delete(pointer, [is("id", id)]);
}

/** False if it had been removed or renewed already. */
export async function remove(table: Table, subscription: Subscription): Promise<boolean> {
  const [wasThere = false] = await all([
    table.delete(keyOf(subscription), [is("id", subscription.id)]),
    removePointer(table, subscription),
  ]);
  return wasThere;
}

export async function hasSubscribers({ table, clock }: ApexContext, subject: string): Promise<boolean> {
  const range = { pk: presenceKey(subject).pk, prefix: prefixOf("subscribe"), limit: 1 };
  const [first] = (await table.query<Subscription>(range)).items;
  // One whose own timer was lost must not keep the subject's going for days.
  if (first && first.until + HOUR < clock.now()) await remove(table, first);
  return first !== undefined;
}
