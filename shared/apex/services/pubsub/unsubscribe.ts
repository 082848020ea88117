/** The ways in which a subscription ends: it is cancelled (section 4.6 of the draft), lapses, or loses its right. */

import { type Ending, expire, keepAllowed } from "../../../core/audience/subscriptions.ts";
import { removeHolding } from "../../../core/connection/holdings.ts";
import { OVER_AFTER_MS } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { type Job, runJob } from "../../../core/runtime/jobs.ts";
import { baseOf, domainOf, isService } from "../../../core/values/address.ts";
import { chunks } from "../../../core/values/lists.ts";
import { runInRequest } from "../../api/operation.ts";
import type { Status } from "../../codec/types.ts";
import { element, escapeDiagnostic } from "../../codec/xml.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import { sendLetters } from "../../relay/notices.ts";
import { type ApexContext, serviceAddress } from "../../relay/service.ts";
import { serviceCopy } from "../../relay/service-data.ts";
import { decide, toTake } from "../../rights/decide.ts";
import { READ_TOPIC } from "../../rights/guarded.ts";
import { feedHolding } from "./feeds.ts";
import { deleteNote } from "./notes.ts";
import { heldCopy } from "./notices.ts";
import { noteChange } from "./roster.ts";
import { readStandings } from "./standing.ts";
import { notesOf, subscribersPartition, subscriptionsTo, type TopicSubscription } from "./subscribers.ts";
import { PUBSUB, type TopicRef } from "./topic.ts";

export interface LapseTimer extends Timer {
  readonly type: "topic-lapse";
  readonly topic: string;
  readonly sk: string;
}

export interface ReviewTimer extends Timer {
  readonly type: "topic-review";
  readonly topic: TopicRef;
  /** Whose subscriptions. Without it, everyone's. */
  readonly users?: readonly string[];
}

/** A later subscription under the same key stays. */
export async function dropSubscription(
  context: ApexContext,
  name: string,
  subscription: TopicSubscription,
): Promise<void> {
  const { pk, sk, attempt, socket, subscriber } = subscription;
  if (!(await context.table.delete({ pk, sk }, [["attempt", "=", attempt]]))) return;
  if (socket)
    await removeHolding(context, socket.connection, feedHolding(name, mailboxIdOf(subscriber), subscription));
  else await deleteNotes(context, name, subscription);
}

export async function deleteNotes(
  context: ApexContext,
  name: string,
  subscription: TopicSubscription,
): Promise<void> {
  await all(notesOf(name, subscription).map(([user, note]) => deleteNote(context, user, note)));
}

/** Rights are judged only in the topic of `incarnation`. A deleted topic's feeds are ended with a reason of their own. */
export function topicEnding(
  context: ApexContext,
  name: string,
  incarnation = "",
): Ending<TopicSubscription, Status> {
  return {
    async refusals(subscriptions) {
      const subscribers = subscriptions.map(({ subscriber }) => subscriber);
      const text = `the subscriber may no longer read the topic ${name}`;
      return (await readStandings(context, { name, incarnation }, subscribers)).map((standing, at) => {
        const refused =
          standing.topic &&
          decide(context.settings, { address: subscribers[at] }, toTake(READ_TOPIC, standing));
        return refused && { ...refused, text };
      });
    },
    sendLastNotice: (subscription, why) => sendCancel(context, name, subscription, why),
    remove: (subscription) => dropSubscription(context, name, subscription),
  };
}

async function sendCancel(
  context: ApexContext,
  name: string,
  subscription: TopicSubscription,
  { code, text }: Status,
): Promise<void> {
  const { subscriber, sponsor, transID, socket, feed, incarnation } = subscription;
  const { domain } = context.settings;
  const from = serviceAddress(PUBSUB, domain);
  const attributes = { subscriber, topic: name, transID, code, incarnation: feed ? incarnation : undefined };
  const xml = element("cancel", attributes, escapeDiagnostic(text));
  // A peer's topic would publish the notice, so whoever has subscribed it is told instead.
  const to = isService(subscriber) ? sponsor : subscriber;
  if (to === undefined) return;
  const copy = (domainOf(to) === domain ? serviceCopy : heldCopy)(context, from, to, xml);
  await sendLetters(context, [{ copy, sockets: socket && [socket] }]);
}

export async function onLapseTimer(context: ApexContext, { topic, sk }: LapseTimer): Promise<void> {
  const key = { pk: subscribersPartition(topic), sk };
  await expire(context, topicEnding(context, topic), key, { code: 250, text: "its duration is over" });
  await noteChange(context, topic);
}

/** Called before a right is taken away, in case the handler does not live to call `review`. */
export function expectReview(
  context: ApexContext,
  { name, incarnation }: TopicRef,
  users?: readonly string[],
): Promise<void> {
  const due = context.clock.now() + OVER_AFTER_MS;
  const topic = { name, incarnation };
  return arm<ReviewTimer>(context, { type: "topic-review", topic, users, due, rough: true });
}

/** Ends the subscriptions that have lost their right. It resumes from the top, where the ended ones are gone. */
async function* reviewing(context: ApexContext, topic: TopicRef, users?: readonly string[]): Job {
  const { name, incarnation } = topic;
  const wanted = users && new Set(users);
  const subscriptions = (await subscriptionsTo(context, name)).filter(
    (each) =>
      (each.incarnation ?? incarnation) === incarnation && (wanted?.has(baseOf(each.subscriber)) ?? true),
  );
  for (const page of chunks(subscriptions, context.settings.tuning.pageItems))
    if ((await keepAllowed(topicEnding(context, name, incarnation), page)).length < page.length) yield;
  // An earlier try may have ended some, and died before noting it.
  await noteChange(context, name);
}

export function review(context: ApexContext, topic: TopicRef, users?: readonly string[]): Promise<void> {
  return runInRequest(context, reviewing(context, topic, users), "more subscriptions are still being ended");
}

export function onReviewTimer(context: ApexContext, timer: ReviewTimer): Promise<void> {
  const resume = (): Promise<void> => arm(context, { ...timer, due: context.clock.now() });
  return runJob(context, reviewing(context, timer.topic, timer.users), resume);
}
