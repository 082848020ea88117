/** Posting deliveries to everyone who is attached as an endpoint. */

import { orClose, type Persistence } from "../../core/connection/patience.ts";
import {
  type Delivery,
  hasHadSiblings,
  type Mailbox,
  type MailboxRecord,
  type Member,
  membersOf,
  withOnly,
} from "../../core/mailbox/index.ts";
import { all } from "../../core/runtime/context.ts";
import type { DeliveryId } from "./delivery-id.ts";
import { keepAnswers } from "./kept-answers.ts";
import { type Deliverable, deliveryPart, postParts } from "./post.ts";

export interface Addressed extends Deliverable {
  readonly isNotice?: boolean;
  idFor(member: Member): DeliveryId;
}

/**
 * Posts to all side by side, and gives how far the best of them got. Once one tab has acknowledged a delivery, nothing
 * posts it to the others again, so a slow tab is closed. `alone` is how a member without siblings is posted to.
 */
export async function postToSiblings(
  mailbox: Mailbox,
  record: MailboxRecord,
  deliveries: readonly Addressed[],
  alone: Persistence,
): Promise<Delivery> {
  const { context } = mailbox;
  const answers = mailbox.lane === "priority" ? deliveries.filter(({ isNotice }) => !isNotice) : [];
  if (answers.length > 0 && hasHadSiblings(record)) await keepAnswers(mailbox, answers);
  const members = membersOf(record);
  const isGroup = members.length > 1;
  const idOf = (delivery: Addressed, member: Member): DeliveryId => {
    const id = delivery.idFor(member);
    return isGroup && id.kind === "plain" ? { ...id, signOfLife: "welcome" } : id;
  };
  const posts = await Promise.allSettled(
    members.map((member) => {
      const parts = deliveries.map((each) => deliveryPart(idOf(each, member), each));
      return postParts(context, member, parts, isGroup ? orClose("apex") : alone);
    }),
  );
  const results = posts.map((post) => (post.status === "fulfilled" ? post.value : undefined));
  const sent = Math.max(0, ...results.map((each) => each?.sent ?? 0));
  if (!results.some((each) => each?.result === "sent")) {
    for (const post of posts) if (post.status === "rejected") throw post.reason;
    return { sent, result: !isGroup && results[0]?.result === "busy" ? "busy" : "gone" };
  }
  await all(
    members.map(async (member, index) => {
      // A tab whose post failed may have missed it, and learns so by being closed.
      if (!results[index]) await context.sockets.apex.close(member.connection);
      if (results[index]?.result !== "sent") await mailbox.outlet.lost(mailbox, withOnly(record, member));
    }),
  );
  return { sent, result: "sent" };
}
