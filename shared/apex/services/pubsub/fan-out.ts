/** A topic's notices as broadcasts to its audience. */

import {
  type Broadcast,
  fanOut,
  type KeyRange,
  readSmall,
  serveRange,
} from "../../../core/audience/fan-out.ts";
import { unexpired } from "../../../core/audience/subscriptions.ts";
import { all } from "../../../core/runtime/context.ts";
import type { ApexContext } from "../../relay/service.ts";
import { sendNotice, type TopicNotice } from "./notices.ts";
import { type Recipient, type TopicSubscription, topicAudience } from "./subscribers.ts";
import type { TopicRef } from "./topic.ts";

export interface TopicNews {
  readonly topic: TopicRef;
  readonly notice: TopicNotice;
}

/** The fan-out function serves a range of a topic's subscribers, or the ones that a peer's topic has listed. */
export type TopicFanOut =
  | (TopicNews & KeyRange & { readonly type: "range" })
  | { readonly type: "listed"; readonly notice: TopicNotice; readonly recipients: readonly Recipient[] };

export function readIfSmall(
  context: ApexContext,
  { name }: TopicRef,
): Promise<TopicSubscription[] | undefined> {
  return readSmall(context, topicAudience(name));
}

function broadcastOf(context: ApexContext, news: TopicNews): Broadcast<TopicSubscription> {
  const { topic, notice } = news;
  return {
    audience: topicAudience(topic.name),
    event: { ...news, type: "range" } satisfies TopicFanOut,
    async send(subscriptions) {
      const recipients = subscriptions.filter(
        ({ incarnation, roster }) =>
          incarnation === topic.incarnation && (roster || notice.name !== "roster"),
      );
      await sendNotice(context, notice, recipients);
    },
  };
}

/** `small` is what `readIfSmall` gave. */
export function broadcast(
  context: ApexContext,
  news: TopicNews,
  small?: readonly TopicSubscription[],
): Promise<void> {
  return fanOut(context, broadcastOf(context, news), small);
}

/**
 * For a message whose subscribers were read while it was being stored. One who came in between found it neither
 * in the log nor on the socket, so they are read once more.
 */
export async function broadcastAndLookAgain(
  context: ApexContext,
  news: TopicNews,
  small: readonly TopicSubscription[] | undefined,
): Promise<void> {
  const served = unexpired(context, small ?? []).filter(
    (each) => each.incarnation === news.topic.incarnation,
  );
  const early = new Set(served.map(({ sk }) => sk));
  const lookAgain = async (): Promise<void> => {
    const latecomers = (await readIfSmall(context, news.topic))?.filter(({ sk }) => !early.has(sk));
    await broadcast(context, news, latecomers);
  };
  await all([broadcast(context, news, small), small && lookAgain()]);
}

export function onTopicFanOut(context: ApexContext, event: TopicFanOut): Promise<void> {
  if (event.type === "listed") return sendNotice(context, event.notice, event.recipients);
  return serveRange(context, broadcastOf(context, event), event);
}
