/** Posting deliveries to everyone who is attached as an endpoint. */

import { type Persistence, patiently } from "../../core/connection/patience.ts";
import {
  type Delivery,
  hasHadSiblings,
  leaveMailbox,
  type Mailbox,
  type MailboxRecord,
  type Member,
  membersOf,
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
 * Posts to all side by side, and gives how far the best of them got. One that falls behind a sibling has missed
 * something, so it is cut off. It then delays nobody again, and its client knows that it was away.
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
  const posts = await Promise.allSettled(
    members.map((member) => {
      const parts = deliveries.map((each) => deliveryPart(each.idFor(member), each));
      // Nothing would post it again to a member who is only throttled, once a sibling has acknowledged it.
      return postParts(context, member, parts, members.length > 1 ? patiently : alone);
    }),
  );
  const results = posts.map((post) => (post.status === "fulfilled" ? post.value : undefined));
  const isWhole = results.some((each) => each?.result === "sent");
  const failure = posts.find((post) => post.status === "rejected");
  if (failure && !isWhole) throw failure.reason;

  const open = results.flatMap((each) => (each && each.result !== "gone" ? each : []));
  if (open.length === 0)
    return { sent: Math.max(0, ...results.map((each) => each?.sent ?? 0)), result: "gone" };
  const sent = Math.max(...open.map((each) => each.sent));
  await all(
    members.map(async ({ connection, epoch }, index) => {
      const own = results[index];
      if (own && own.result !== "gone" && own.sent === sent) return;
      if (own?.result !== "gone") await context.sockets.apex.close(connection);
      await leaveMailbox(mailbox, epoch);
    }),
  );
  return { sent, result: isWhole ? "sent" : "busy" };
}
