/**
 * Subscriptions and watches in progress. Each is an item beside its subject's record, and has a pointer among its
 * user's own, by which a transID leads to it.
 */

import { type Subscription, storeExpiring, subscriptionTtl } from "../../../core/audience/subscriptions.ts";
import { keyKind } from "../../../core/keys.ts";
import { DAY, HOUR, SECOND } from "../../../core/limits.ts";
import type { Member } from "../../../core/mailbox/index.ts";
import { all } from "../../../core/runtime/context.ts";
import type { Timer } from "../../../core/runtime/deadlines.ts";
import { is, type Key, type Table } from "../../../core/table.ts";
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
  /** The one connection or instance that it is for, and ends with. Without it, it is for whoever is attached. */
  readonly client?: string;
}

/** A subscription, or a watch. */
export interface Following extends Subscription, Addressee {
  /** It is new each time that the operation is sent. */
  readonly id: string;
  readonly kind: Kind;
  readonly publisher: string;
  readonly transID: number;
  /** The seconds that were asked for. */
  readonly duration: number;
  readonly pointer: Key;
}

export interface Pointer extends Subscription, Addressee {
  readonly id: string;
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

const itemKey = keyKind("subscriber#* *", {
  erased: "by name",
  stays: "a week, as a digest in others' subscriptions",
});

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
export async function follow(context: ApexContext, pointer?: Pointer): Promise<Following | undefined> {
  const found = pointer && (await context.table.get<Following>(pointer.target));
  return found && found.pointer.sk === pointer.sk && context.clock.now() < found.until ? found : undefined;
}

/** Stores it in place of any that has its key. */
export function store(context: ApexContext, subscription: Following): Promise<void> {
  const { id, subscriber, client, until, pointer } = subscription;
  const [target, ttl] = [keyOf(subscription), subscriptionTtl(until)];
  const timer: DurationTimer = { type: "presence-duration", due: until, rough: true, id, target, pointer };
  return storeExpiring(context, timer, async () => {
    await context.table.put<Pointer>({ ...pointer, id, subscriber, client, until, target, ttl });
    await context.table.put({ ...subscription, ttl });
  });
}

export function removePointer(
  table: Table,
  { id, pointer }: Pick<Following, "id" | "pointer">,
): Promise<boolean> {
  return table.delete(pointer, [is("id", id)]);
}

/** False if it had been removed or renewed already. */
export async function remove(table: Table, subscription: Following): Promise<boolean> {
  const [wasThere = false] = await all([
    table.delete(keyOf(subscription), [is("id", subscription.id)]),
    removePointer(table, subscription),
  ]);
  return wasThere;
}

export async function hasSubscribers({ table, clock }: ApexContext, subject: string): Promise<boolean> {
  const range = { pk: presenceKey(subject).pk, prefix: prefixOf("subscribe"), limit: 1 };
  const [first] = (await table.query<Following>(range)).items;
  // A subscription whose timer was lost would otherwise keep the subject's regular checks going for days.
  if (first && first.until + HOUR < clock.now()) await remove(table, first);
  return first !== undefined;
}
