/** The service at `apex=pubsub`, after draft-schwartz-apex-pubsub-02. Its subaddresses are the topics. */

import { callFrom, placeEach } from "../../api/datagrams.ts";
import type { ApiService } from "../../api/operation.ts";
import { perform } from "../../api/perform.ts";
import { topicAddress } from "../../codec/topics.ts";
import type { ApexContext } from "../../relay/service.ts";
import { onCompletionTimer } from "./completion.ts";
import { distribute } from "./distribute.ts";
import { eraseFromTopics } from "./erase.ts";
import { broadcast, readIfSmall } from "./fan-out.ts";
import { FEED, releaseFeed } from "./feeds.ts";
import { onRemovalTimer } from "./lifecycle.ts";
import { DISTRIBUTOR, type TopicNotice } from "./notices.ts";
import { MANAGING } from "./operations/manage.ts";
import { expectPublication, PUBLISHING } from "./operations/publish.ts";
import { READING } from "./operations/read.ts";
import { SUBSCRIBING } from "./operations/subscribe.ts";
import { onRosterTimer, type RosterChange, type RosterTimer, userList } from "./roster.ts";
import { armNextCheck, checkSocketsIfDue, onSocketCheckTimer } from "./socket-check.ts";
import { found, readStanding, readTopicService, type Standing, scopeOf } from "./standing.ts";
import { storageKey } from "./storage.ts";
import { nameIn, PUBSUB, type Topic } from "./topic.ts";
import { expectReview, onLapseTimer, onReviewTimer, review } from "./unsubscribe.ts";

export const pubsubService: ApiService = {
  name: PUBSUB,
  operations: [...MANAGING, ...SUBSCRIBING, ...READING, ...PUBLISHING, distribute],

  expect(context, originator, recipient) {
    const name = nameIn(recipient) ?? "";
    if (name !== DISTRIBUTOR) return expectPublication(context, originator, name);
    return (copies, origin) =>
      placeEach(copies, (copy) => perform(distribute, callFrom(context, origin, originator), copy));
  },

  entries: {
    read(context, owner, actor) {
      const name = nameIn(owner);
      return name === undefined ? readTopicService(context) : readStanding(context, name, actor);
    },
    async change(context, guarded, write) {
      if (guarded.kind !== "topic") return write();
      const { topic } = found(guarded as Standing);
      await expectReview(context, topic);
      const result = await write(scopeOf(context.table, topic));
      await review(context, topic);
      return result;
    },
  },

  timers: {
    "topic-settle": { fire: onCompletionTimer },
    "topic-roster": {
      fire: (context, timer: RosterTimer) =>
        onRosterTimer(context, timer, {
          checkSockets: () => checkSocketsIfDue(context, timer.topic),
          checkSocketsLater: () => armNextCheck(context, timer.topic),
          announce: (topic, change) => announceRoster(context, topic, change),
        }),
    },
    "topic-sockets": { fire: onSocketCheckTimer },
    "topic-lapse": { fire: onLapseTimer },
    "topic-review": { fire: onReviewTimer },
    "topic-removal": { fire: onRemovalTimer },
  },
  holdings: { kind: FEED, release: releaseFeed },
  erase: eraseFromTopics,
  keys: [storageKey],
};

async function announceRoster(
  context: ApexContext,
  topic: Topic,
  { version, lists }: RosterChange,
): Promise<void> {
  const notice: TopicNotice = {
    from: topicAddress(topic.name, context.settings.domain),
    name: "roster",
    attributes: { incarnation: topic.incarnation, version },
    inner: lists ? userList("joined", lists.joined) + userList("left", lists.left) : "",
    held: true,
  };
  await broadcast(context, { topic, notice }, await readIfSmall(context, topic));
}
