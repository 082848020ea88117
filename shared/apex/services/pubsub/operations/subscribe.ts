/** The operations that begin and end a subscription (sections 4.5 and 4.6 of the draft). */

import * as v from "valibot";
import { end, unexpired } from "../../../../core/audience/subscriptions.ts";
import { allOf } from "../../../../core/runtime/context.ts";
import { baseOf, domainOf } from "../../../../core/values/address.ts";
import { okReply } from "../../../api/datagrams.ts";
import { Flag, fields, Identity, wholeNumber } from "../../../api/fields.ts";
import { type Call, callerAddress, operation } from "../../../api/operation.ts";
import { ApexError } from "../../../codec/error.ts";
import { isTopicAddress, PAGE_SIZE } from "../../../codec/topics.ts";
import type { Status } from "../../../codec/types.ts";
import { type Right, toTake } from "../../../rights/decide.ts";
import { readGuardedEndpoint } from "../../../rights/entries.ts";
import { READ_TOPIC, SEND_DATA } from "../../../rights/guarded.ts";
import { readHistory } from "../history.ts";
import { formatPage, formOf, roomFor } from "../pages.ts";
import { noteChange } from "../roster.ts";
import { findTopic, found, readStanding } from "../standing.ts";
import { checkSubscription, subscribe } from "../subscribe.ts";
import { type Recipient, subscriptionKey, subscriptionsTo, type TopicSubscription } from "../subscribers.ts";
import { requireIncarnation } from "../topic.ts";
import { dropSubscription, topicEnding } from "../unsubscribe.ts";
import { Deflate, Incarnation, Position, TopicName } from "./fields.ts";

/** The right to end another's subscription. Beginning one also takes the right to send to the subscriber. */
const CANCEL = "pubsub:cancel";

/** Why a peer's topic cancels its own subscription. */
const NOT_TAKEN: Status = {
  code: 553,
  text: "the subscribing topic does not exist, or does not take this topic's messages",
};

const RECIPIENT_FIELDS = {
  topic: TopicName,
  transID: wholeNumber(1),
  subscriber: v.optional(Identity),
  feed: v.optional(Flag),
};

function recipientOf(call: Call, input: { subscriber?: string; transID: number; feed?: boolean }): Recipient {
  const { subscriber = callerAddress(call), transID, feed } = input;
  return feed ? { subscriber, transID, feed, socket: call.socket } : { subscriber, transID };
}

function isOwn(call: Call, { subscriber }: Pick<Recipient, "subscriber">): boolean {
  return baseOf(subscriber) === baseOf(callerAddress(call));
}

const begin = operation({
  name: "subscribe",
  input: fields({
    ...RECIPIENT_FIELDS,
    duration: v.optional(wholeNumber(0, undefined, "seconds")),
    after: v.optional(Position),
    incarnation: Incarnation,
    roster: v.optional(Flag),
    deflate: Deflate,
  }),
  async read(call, input) {
    const recipient = recipientOf(call, input);
    const { feed, subscriber } = recipient;
    const stray = (["after", "incarnation", "roster", "deflate"] as const).find(
      (name) => input[name] !== undefined,
    );
    if (stray && !feed) throw new ApexError(501, `${stray} goes only with feed='true'`);
    if (feed && subscriber !== call.caller.address)
      throw new ApexError(553, "a feed is for the endpoint that asks for it");
    const { table, settings } = call.context;
    const sponsor = isOwn(call, recipient) ? undefined : callerAddress(call);
    checkSubscription(call.context, { ...recipient, sponsor }, input.duration);
    const [standing, sponsors, mailbox] = await allOf(
      readStanding(call.context, input.topic, subscriber).then(found),
      sponsor ? findTopic(call, input) : undefined,
      // A subscriber's own relay asks its entries with each message, which is all that another domain's can have.
      sponsor && domainOf(subscriber) === settings.domain
        ? readGuardedEndpoint(table, subscriber)
        : undefined,
    );
    const rights: Right[] = [
      ...(sponsors ? [toTake(CANCEL, sponsors)] : []),
      ...(sponsor && mailbox
        ? [{ to: "arrange", address: sponsor, right: toTake(SEND_DATA, mailbox.guarded) } as const]
        : []),
      { to: "arrange", address: subscriber, right: toTake(READ_TOPIC, standing) },
    ];
    return { recipient: { ...recipient, sponsor }, standing, rights };
  },
  needs: (_call, _input, { rights }) => rights,
  repeats: "once",
  async run(call, input, { recipient, standing }) {
    const { context } = call;
    const { after, duration } = input;
    const roster = input.roster || undefined;
    requireIncarnation(standing.topic, input.incarnation);
    const wanted = { after, limit: after === undefined ? 0 : PAGE_SIZE, room: roomFor(call, input) };
    const { topic, result: page } = await subscribe(
      context,
      standing.topic,
      { ...recipient, duration, roster },
      async (current) => (recipient.feed ? readHistory(context, current, wanted) : undefined),
    );
    return { page, incarnation: topic.incarnation, roster: roster && (topic.rosterVersion ?? 0) };
  },
  socket: {
    element: "subscribe",
    answer: ({ page, ...attributes }, input, transID, call) =>
      page ? formatPage({ transID, ...attributes }, page, formOf(call, input)) : okReply(transID),
  },
});

const cancel = operation({
  name: "cancel",
  input: fields(RECIPIENT_FIELDS),
  async read(call, input) {
    const { context } = call;
    const recipient = recipientOf(call, input);
    const subscription = await context.table.get<TopicSubscription>(
      subscriptionKey(context, input.topic, recipient),
    );
    // Anyone may cancel a subscription that is theirs or that they pay for, even after losing the right to it.
    if (subscription && (isOwn(call, recipient) || isOwn(call, { subscriber: subscription.sponsor ?? "" })))
      return { subscription, rights: [] };
    return {
      subscription,
      rights: [toTake(isOwn(call, recipient) ? READ_TOPIC : CANCEL, await findTopic(call, input))],
    };
  },
  needs: (_call, _input, { rights }) => rights,
  repeats: "once",
  async run(call, input, { subscription }) {
    const { context, caller } = call;
    const { topic } = input;
    if (!subscription) await refuseIfFeedIsMeant(call, topic, recipientOf(call, input));
    if (subscription && isTopicAddress(caller.address ?? ""))
      await end(topicEnding(context, topic), subscription, NOT_TAKEN);
    else if (subscription) await dropSubscription(context, topic, subscription);
    context.later.add(() => noteChange(context, topic));
  },
  socket: { element: "cancel" },
});

/** Cancelling nothing is no fault, unless the `ok` would have its caller think that a feed has ended. */
async function refuseIfFeedIsMeant(
  call: Call,
  topic: string,
  { subscriber, feed, transID }: Recipient,
): Promise<void> {
  const hasFeed = async (): Promise<boolean> =>
    unexpired(call.context, await subscriptionsTo(call.context, topic)).some(
      (each) => each.feed && each.subscriber === subscriber,
    );
  if (!feed && !(await hasFeed())) return;
  if (subscriber !== call.caller.address)
    throw new ApexError(
      553,
      `only ${subscriber} can cancel a feed of its own. Remove or ban the user instead`,
    );
  const what = feed
    ? `transID ${transID} names no feed of ${topic} here`
    : `${subscriber} has only feeds of ${topic}`;
  throw new ApexError(
    550,
    `${what}. Cancel one on its own socket, with feed='true' and the transID of its subscribe`,
  );
}

export const SUBSCRIBING = [begin, cancel];
