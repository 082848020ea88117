/** Beginning a subscription (section 4.5 of the draft). */

import { storeExpiring, subscriptionTtl } from "../../../core/audience/subscriptions.ts";
import { addHolding } from "../../../core/connection/holdings.ts";
import { CONNECTION_LIFETIME_MS, SECOND } from "../../../core/limits.ts";
import { AGAIN, all, allOf, type Context, retryOnConflict } from "../../../core/runtime/context.ts";
import { baseOf, domainOf, isService } from "../../../core/values/address.ts";
import { byteLength } from "../../../core/values/text.ts";
import { ApexError } from "../../codec/error.ts";
import { isTopicAddress } from "../../codec/topics.ts";
import { element } from "../../codec/xml.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import { handlerFor } from "../../relay/handlers/addresses.ts";
import type { ApexContext } from "../../relay/service.ts";
import { SUBSCRIBER_BYTES } from "./content.ts";
import { markIfExtra } from "./extras.ts";
import { feedHolding } from "./feeds.ts";
import { putNote, putNoteWithin } from "./notes.ts";
import { noteChange, watchRoster } from "./roster.ts";
import { confirmMayRead } from "./standing.ts";
import { notesOf, type Recipient, subscriptionKey, type TopicSubscription } from "./subscribers.ts";
import type { Topic, TopicRef } from "./topic.ts";
import { deleteNotes, dropSubscription, type LapseTimer } from "./unsubscribe.ts";

/** The most subscriptions that one user may have apart from any socket, over all topics. */
const MOST_BY_ADDRESS = 1000;

export interface Subscribing extends Recipient {
  /** Seconds. A feed on a socket needs none. */
  readonly duration?: number;
  readonly roster?: boolean;
}

/**
 * The subscription is written as pending before its right is read again, and then made active. Whoever takes the right
 * away does so before reading the subscriptions, and so one of the two sees the other. `read` runs once it is active,
 * so that every message is either in what it reads or sent to the subscription.
 */
export async function subscribe<T>(
  context: ApexContext,
  known: TopicRef,
  request: Subscribing,
  read: (topic: Topic) => Promise<T>,
): Promise<{ topic: Topic; result: T }> {
  const { table, clock } = context;
  const { name } = known;
  const { duration, roster, ...recipient } = request;
  const { subscriber, socket, feed } = recipient;
  const until = clock.now() + (socket ? CONNECTION_LIFETIME_MS : (duration ?? 0) * SECOND);
  const key = subscriptionKey(context, name, recipient);
  const ttl = subscriptionTtl(until);
  const timer: LapseTimer = { type: "topic-lapse", topic: name, sk: key.sk, due: until, rough: true };

  return retryOnConflict(context, "the subscription", async () => {
    const attempt = context.randomId();
    const pending: TopicSubscription = { ...key, ...recipient, roster, until, attempt, ttl };
    await replace(context, name, pending);
    try {
      const [topic] = await allOf(
        confirmMayRead(context, { address: subscriber }, known),
        register(context, name, pending),
      );
      const activate = (): Promise<unknown> =>
        table.update(key, { set: { incarnation: topic.incarnation } }, [["attempt", "=", attempt]]);
      // A feed ends with its socket or is renewed by its client, so it gets no last notice and needs no timer.
      if (!(await (feed ? activate() : storeExpiring(context, timer, activate)))) return AGAIN;
      context.later.add(() => markIfExtra(context, name, pending));
      if (roster) await watchRoster(context, topic, until);
      const result = await read(topic);
      const confirmed = await confirmMayRead(context, { address: subscriber }, topic);
      await noteChange(context, name, confirmed);
      return { topic: confirmed, result };
    } catch (error) {
      if (error instanceof ApexError) await dropSubscription(context, name, pending);
      throw error;
    }
  });
}

/** The subscription that it replaces may have been another user's to pay for, who then pays no longer. */
async function replace(context: ApexContext, name: string, pending: TopicSubscription): Promise<void> {
  const { pk, sk, ...fields } = pending;
  const set = { ...fields, sponsor: pending.sponsor, incarnation: undefined, extra: undefined };
  const before = await context.table.exchange<TopicSubscription>({ pk, sk }, { set });
  if (before?.subscriber && baseOf(before.sponsor ?? "") !== baseOf(pending.sponsor ?? ""))
    await deleteNotes(context, name, before);
}

export function checkSubscription(
  { settings }: Context,
  { subscriber, socket, sponsor }: Recipient,
  duration?: number,
): void {
  if (duration === 0 || (duration === undefined && !socket))
    throw new ApexError(553, "duration must be at least 1 s");
  if (isService(subscriber) && (domainOf(subscriber) === settings.domain || !isTopicAddress(subscriber)))
    throw new ApexError(553, "a subscriber is an endpoint, or a topic of another domain");
  // A function gets no notices, so only a socket of its own address, which reads in its place, can have use for them.
  if (sponsor && handlerFor(settings, subscriber))
    throw new ApexError(
      553,
      `a function reads ${subscriber}, and gets a topic's messages only by onMessage({ topics })`,
    );
  if (byteLength(element("x", { x: subscriber })) > SUBSCRIBER_BYTES + "<x x=''/>".length)
    throw new ApexError(554, `a subscriber's address may have at most ${SUBSCRIBER_BYTES} bytes`);
}

/** Counts the subscription against its socket or its user, where it is also found when either ends. */
async function register(context: ApexContext, name: string, subscription: TopicSubscription): Promise<void> {
  const { subscriber, socket, transID, until } = subscription;
  if (!socket) {
    const [[payer, note], ...others] = notesOf(name, subscription);
    const tooMany = new ApexError(
      554,
      `${baseOf(payer)} is at the limit of ${MOST_BY_ADDRESS} subscriptions`,
    );
    await putNoteWithin(context, payer, note, { most: MOST_BY_ADDRESS, tooMany, until });
    await all(others.map(([user, each]) => putNote(context, user, each, until)));
    return;
  }
  const added = await addHolding(
    context,
    socket.connection,
    feedHolding(name, mailboxIdOf(subscriber), subscription),
  );
  if (added === "ref-in-use")
    throw new ApexError(555, `transID ${transID} names another feed of this connection`);
  const limit = context.settings.holdingsPerConnection;
  if (added === "too-many")
    throw new ApexError(554, `this connection is at the limit of ${limit} attachments and subscriptions`);
}
