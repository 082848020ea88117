/** A topic's subscriptions, and their keys. */

import { type Audience, UNSPLIT } from "../../../core/audience/fan-out.ts";
import { readSubscriptions, type Subscription } from "../../../core/audience/subscriptions.ts";
import { keyKind } from "../../../core/keys.ts";
import type { Ports } from "../../../core/ports.ts";
import type { Key } from "../../../core/table.ts";
import { domainOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import type { Socket } from "../../relay/post.ts";
import type { Note } from "./notes.ts";

/** Where a topic's messages go. */
export interface Recipient {
  readonly subscriber: string;
  readonly transID: number;
  /** A feed gets messages in pages, with their positions. Any other gets each as a datagram, as the draft has it. */
  readonly feed?: boolean;
  /** Present if its maker pays for what it is sent, with the rate of the maker's token. See `extras.ts`. */
  readonly extra?: { readonly rate?: number };
  /** A feed of this domain belongs to one socket, and ends with it. */
  readonly socket?: Socket;
  /** Another user who has made the subscription. He pays for it, and must be allowed to send to the subscriber. */
  readonly sponsor?: string;
}

export interface TopicSubscription extends Subscription, Recipient {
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
  // Other domains' subscribers are served together, so that a notice crosses to each peer once.
  const prefix = domainOf(subscriber) === settings.domain ? "" : UNSPLIT;
  return { pk: subscribersPartition(name), sk: prefix + Buffer.from(id, "base64url").toString("hex") };
}

export function topicAudience(name: string): Audience {
  return { pk: subscribersPartition(name), alphabet: "0123456789abcdef" };
}

/** Every subscription to the name, pending and expired ones included. */
export function subscriptionsTo(ports: Ports, name: string): Promise<TopicSubscription[]> {
  return readSubscriptions(ports, { pk: subscribersPartition(name) });
}

/** The notes of a subscription without a socket, each with its user. The first is the one that counts towards a limit. */
export function notesOf(
  name: string,
  { subscriber, sponsor, sk: id }: TopicSubscription,
): [[string, Note], ...[string, Note][]] {
  const counted: [string, Note] = [sponsor ?? subscriber, { kind: "subscription", topic: name, id }];
  return sponsor ? [counted, [subscriber, { kind: "sponsored", topic: name, id }]] : [counted];
}
