/**
 * A topic's subscriptions, one item each. Those of this domain have keys that are spread evenly over the
 * hexadecimal numbers, so that a range of keys is a fair share of the posts. Those of other domains sort behind them.
 */

import { keyKind } from "../../../core/keys.ts";
import type { Ports } from "../../../core/ports.ts";
import { itemsIn, type Key, type Stored } from "../../../core/table.ts";
import { domainOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import type { Socket } from "../../relay/post.ts";
import type { TopicRef } from "./topic.ts";

/** How the key of a subscription in another domain begins. */
export const REMOTE = "~";

/** Where a topic's messages go. */
export interface Recipient {
  readonly subscriber: string;
  readonly transID: number;
  /** A feed gets messages in pages, with their positions. Any other gets each as a datagram, as the draft has it. */
  readonly feed?: boolean;
  /** A feed of this domain belongs to one socket, and ends with it. */
  readonly socket?: Socket;
}

export interface Subscription extends Stored, Recipient {
  readonly until: number;
  /** It is absent while the subscription is pending, and nothing is sent to it until then. */
  readonly incarnation?: string;
  /** Tells this from a later subscription under the same key. */
  readonly attempt: string;
  /** Whether it wants to hear who joins and leaves. */
  readonly roster?: boolean;
}

const itemKey = keyKind("subscribers#* *", { erased: "through the user's belongings" });

export function subscribersPartition(name: string): string {
  return itemKey(digest(name), "").pk;
}

/** An endpoint has one plain subscription to a topic, which a new one replaces, and any number of feeds. */
export function subscriptionKey({ settings }: Ports, name: string, recipient: Recipient): Key {
  const { subscriber, feed, transID, socket } = recipient;
  const id = digest(name, subscriber, feed ? `${transID} ${socket?.connection ?? ""}` : "");
  const prefix = domainOf(subscriber) === settings.domain ? "" : REMOTE;
  return { pk: subscribersPartition(name), sk: prefix + Buffer.from(id, "base64url").toString("hex") };
}

export function isActive(subscription: Subscription, { incarnation }: TopicRef, now: number): boolean {
  return subscription.incarnation === incarnation && now < subscription.until;
}

/** Every subscription to the name, pending and lapsed ones included. */
export async function readSubscriptions(
  { table, settings }: Ports,
  name: string,
  prefix?: string,
): Promise<Subscription[]> {
  const found: Subscription[] = [];
  const range = { pk: subscribersPartition(name), prefix, limit: 8 * settings.tuning.pageItems };
  for await (const subscription of itemsIn<Subscription>(table, range)) found.push(subscription);
  return found;
}
