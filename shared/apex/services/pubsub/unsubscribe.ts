/** The ways in which a subscription ends: it is cancelled (section 4.6 of the draft), lapses, or loses its right. */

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
import { route } from "../../relay/route.ts";
import { type ApexContext, serviceAddress } from "../../relay/service.ts";
import { serviceCopy, servicePayload } from "../../relay/service-data.ts";
import { decide, toTake } from "../../rights/decide.ts";
import { READ_TOPIC } from "../../rights/guarded.ts";
import { feedHolding } from "./feeds.ts";
import { deleteNote } from "./notes.ts";
import { heldCopy, postTo } from "./notices.ts";
import { noteChange } from "./roster.ts";
import { readStandings } from "./standing.ts";
import { readSubscriptions, type Subscription, subscribersPartition } from "./subscribers.ts";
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
  subscription: Subscription,
): Promise<void> {
  const { pk, sk, attempt, socket, subscriber } = subscription;
  if (!(await context.table.delete({ pk, sk }, [["attempt", "=", attempt]]))) return;
  if (socket)
    await removeHolding(context, socket.connection, feedHolding(name, mailboxIdOf(subscriber), subscription));
  else await deleteNote(context, subscriber, { kind: "subscription", topic: name, id: sk });
}

/** The subscriber is told first, since after a crash nothing would be left to say whom to tell. */
export async function endSubscription(
  context: ApexContext,
  name: string,
  subscription: Subscription,
  { code, text }: Status,
): Promise<void> {
  const { subscriber, transID, socket, feed, incarnation } = subscription;
  const { domain } = context.settings;
  const from = serviceAddress(PUBSUB, domain);
  const attributes = { subscriber, topic: name, transID, code, incarnation: feed ? incarnation : undefined };
  const xml = element("cancel", attributes, escapeDiagnostic(text));
  if (socket) await postTo(context, socket, servicePayload(from, subscriber, xml));
  // A peer's topic would publish the notice, so it is not told.
  else if (!isService(subscriber))
    await route(context, [
      (domainOf(subscriber) === domain ? serviceCopy : heldCopy)(context, from, subscriber, xml),
    ]);
  await dropSubscription(context, name, subscription);
}

export async function onLapseTimer(context: ApexContext, { topic, sk }: LapseTimer): Promise<void> {
  const subscription = await context.table.get<Subscription>({ pk: subscribersPartition(topic), sk });
  if (subscription && context.clock.now() < subscription.until) return;
  if (subscription)
    await endSubscription(context, topic, subscription, { code: 250, text: "its duration is over" });
  await noteChange(context, topic);
}

/** Called before a right is taken away, in case the handler does not live to call `review`. */
export function expectReview(
  context: ApexContext,
  { name, incarnation }: TopicRef,
  users?: readonly string[],
): Promise<void> {
  const due = context.clock.now() + OVER_AFTER_MS;
  return arm<ReviewTimer>(context, {
    type: "topic-review",
    topic: { name, incarnation },
    users,
    due,
    rough: true,
  });
}

/** Ends the subscriptions that have lost their right. Those that it has ended are its progress. */
async function* reviewing(context: ApexContext, topic: TopicRef, users?: readonly string[]): Job {
  const { name, incarnation } = topic;
  const { settings } = context;
  const wanted = users && new Set(users);
  const subscriptions = (await readSubscriptions(context, name)).filter(
    (each) =>
      (each.incarnation ?? incarnation) === incarnation && (wanted?.has(baseOf(each.subscriber)) ?? true),
  );
  for (const page of chunks(subscriptions, settings.tuning.pageItems)) {
    const standings = await readStandings(
      context,
      topic,
      page.map(({ subscriber }) => subscriber),
    );
    const ending = page.flatMap((each, index) => {
      const standing = standings[index];
      // A deleted topic's feeds are ended with a reason of their own.
      const refused =
        standing?.topic && decide(settings, { address: each.subscriber }, toTake(READ_TOPIC, standing));
      return refused ? endSubscription(context, name, each, refused) : [];
    });
    if ((await all(ending)).length > 0) yield;
  }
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
