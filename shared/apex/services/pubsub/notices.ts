/** Getting one notice to a list of subscribers: straight to their sockets, by address, or by way of their relay. */

import { MAX_PAYLOAD_BYTES, MINUTE } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { domainOf, isService } from "../../../core/values/address.ts";
import { groupBy } from "../../../core/values/lists.ts";
import { byteLength } from "../../../core/values/text.ts";
import { formatHopping, formatTiming, internalOption } from "../../codec/options.ts";
import { isTopicAddress, type Published, readPublished, topicAddress } from "../../codec/topics.ts";
import type { Option } from "../../codec/types.ts";
import { type Attributes, element, parseXml } from "../../codec/xml.ts";
import type { Copy } from "../../relay/copy.ts";
import { sendLetters } from "../../relay/notices.ts";
import { route } from "../../relay/route.ts";
import type { ApexContext } from "../../relay/service.ts";
import { serviceCopy, servicePayload } from "../../relay/service-data.ts";
import { asDatagram, formatMessage } from "./content.ts";
import { serveOnAccounts } from "./extras.ts";
import { type Recipient, subscriptionKey } from "./subscribers.ts";
import { nameIn, type TopicRef } from "./topic.ts";

/** The subaddress at which a relay takes what a peer's topic has for its endpoints. No topic can have this name. */
export const DISTRIBUTOR = "*";

/** A feed in another domain has renewed its subscription by then, and so has caught up by itself. */
const CROSSING_WAITS_MS = 15 * MINUTE;
const HOPPING = internalOption("dataHopping", {
  targetHop: "all",
  mustUnderstand: true,
  content: formatHopping({ noMoreThan: 16, reportErrors: false }),
});

/** An element for every feed, which lacks only the feed's transID. */
export interface TopicNotice {
  /** The topic's address. */
  readonly from: string;
  readonly name: "messages" | "roster";
  readonly attributes: Attributes;
  readonly inner: string;
  /** Whether it waits for a peer that is down. */
  readonly held: boolean;
}

export function messagesNotice(
  { settings }: ApexContext,
  topic: TopicRef,
  messages: readonly Published[],
): TopicNotice {
  return {
    from: topicAddress(topic.name, settings.domain),
    name: "messages",
    attributes: { incarnation: topic.incarnation },
    inner: messages.map(formatMessage).join(""),
    held: messages.some(({ position }) => position !== undefined),
  };
}

/** A datagram from the service that waits for a peer that is down, and for a recipient who is away. */
export function heldCopy(
  context: ApexContext,
  from: string,
  to: string,
  xml: string,
  ms = CROSSING_WAITS_MS,
): Copy {
  const now = context.clock.now();
  const content = formatTiming({ noLaterThan: ms, reportAfter: 0, returnTrip: 0, reportErrors: false });
  const options: Option[] = [
    internalOption("hold4Endpoint"),
    internalOption("dataTiming", { targetHop: "all", mustUnderstand: true, content }),
  ];
  const payload = servicePayload(from, to, xml, options);
  return { ...serviceCopy(context, from, to, ""), payload, held: true, since: now, expiresAt: now + ms };
}

/** All are served side by side, so that a slow one delays no other. */
export async function sendNotice(
  context: ApexContext,
  notice: TopicNotice,
  recipients: readonly Recipient[],
): Promise<void> {
  await serveOnAccounts(context, recipients, (charged, own) => sendTo(charged, notice, own));
}

async function sendTo(
  context: ApexContext,
  notice: TopicNotice,
  recipients: readonly Recipient[],
): Promise<void> {
  if (recipients.length === 0) return;
  const { domain } = context.settings;
  const addressed = recipients.filter(({ socket }) => !socket);
  // A peer's own topic may subscribe, and takes each message as it would any publisher's.
  const isDirect = ({ subscriber }: Recipient): boolean =>
    domainOf(subscriber) === domain || isService(subscriber);
  const abroad = groupBy(
    addressed.filter((each) => !isDirect(each)),
    ({ subscriber }) => domainOf(subscriber),
  );
  const copies = [
    ...copiesFor(context, notice, addressed.filter(isDirect)),
    ...[...abroad].flatMap(([peer, own]) => crossingsFor(context, notice, peer, own)),
  ];
  // Each feed has a post to itself even on a shared socket, since clients expect one notice to a message.
  const posts = recipients.map(async (feed) => {
    if (!feed.socket) return;
    const copy = serviceCopy(context, notice.from, feed.subscriber, xmlFor(notice, feed));
    const [result] = await sendLetters(context, [{ copy, sockets: [feed.socket] }]);
    if (result !== "sent")
      await context.table.delete(subscriptionKey(context, nameIn(notice.from) ?? "", feed));
  });
  await all<unknown>([...posts, route(context, copies)]);
  if (notice.name === "messages") context.metrics.count("TopicPosts", recipients.length);
}

function xmlFor({ name, attributes, inner }: TopicNotice, { transID }: Recipient): string {
  return element(name, { ...attributes, transID }, inner);
}

function copiesFor(context: ApexContext, notice: TopicNotice, recipients: readonly Recipient[]): Copy[] {
  const { from } = notice;
  const isWanted = notice.name === "messages" && recipients.some(({ feed }) => !feed);
  const messages = isWanted
    ? parseXml(element("messages", {}, notice.inner)).children.map(readPublished)
    : [];
  return recipients.flatMap((recipient): Copy[] => {
    const to = recipient.subscriber;
    if (recipient.feed)
      return [{ ...serviceCopy(context, from, to, xmlFor(notice, recipient)), isNotice: true }];
    // What came from another topic goes to no further one, or two could pass it back and forth for ever.
    const own = messages.filter(({ publisher }) => !(isService(to) && isTopicAddress(publisher)));
    return own.map((message) => ({
      ...serviceCopy(context, from, to, ""),
      payload: asDatagram(nameIn(from) ?? "", message, { from, to, options: [HOPPING] }),
      isNotice: true,
      sponsor: recipient.sponsor,
    }));
  });
}

/** One datagram carries the notice and all its recipients at a peer, unless they do not fit beside it. */
function crossingsFor(
  context: ApexContext,
  notice: TopicNotice,
  peer: string,
  recipients: readonly Recipient[],
): Copy[] {
  const content = element(notice.name, notice.attributes, notice.inner);
  const crossing = (list: string): Copy =>
    (notice.held ? heldCopy : serviceCopy)(
      context,
      notice.from,
      topicAddress(DISTRIBUTOR, peer),
      element("distribute", {}, list + content),
    );
  const room = MAX_PAYLOAD_BYTES - byteLength(crossing("").payload);
  const lists: { xml: string; bytes: number }[] = [];
  for (const { subscriber, transID, feed, sponsor } of recipients) {
    const xml = element("to", { subscriber, transID: feed ? transID : undefined, sponsor });
    const bytes = byteLength(xml);
    const last = lists.at(-1);
    if (last && last.bytes + bytes <= room)
      Object.assign(last, { xml: last.xml + xml, bytes: last.bytes + bytes });
    else lists.push({ xml, bytes });
  }
  return lists.map(({ xml }) => crossing(xml));
}
