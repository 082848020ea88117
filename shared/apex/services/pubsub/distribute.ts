/** Taking a notice from a peer's topic, which has crossed once for all of its subscribers in this domain. */

import { handOver, smallSize } from "../../../core/audience/fan-out.ts";
import { domainOf, isService } from "../../../core/values/address.ts";
import { chunks } from "../../../core/values/lists.ts";
import { operationIn } from "../../api/datagrams.ts";
import { operation } from "../../api/operation.ts";
import { allowChildren, childrenNamed, POSITIVE, readEndpoint, readInteger } from "../../codec/attributes.ts";
import { ApexError } from "../../codec/error.ts";
import { readPublished } from "../../codec/topics.ts";
import type { Copy } from "../../relay/copy.ts";
import type { ApexContext } from "../../relay/service.ts";
import { asDatagram } from "./content.ts";
import type { TopicFanOut } from "./fan-out.ts";
import { sendNotice, type TopicNotice } from "./notices.ts";
import type { Recipient } from "./subscribers.ts";

/** Each recipient's own access entries apply, as to any datagram from that topic. A repeat is passed on again. */
export const distribute = operation<Copy, undefined, void>({
  name: "distribute",
  needs: () => [{ to: "distribute" }],
  repeats: "harmless",
  run: ({ context }, copy) => passOn(context, copy),
});

async function passOn(context: ApexContext, copy: Copy): Promise<void> {
  const { originator: from } = copy;
  const { domain, tuning } = context.settings;
  const root = operationIn(copy, "pubsub", "a distribute");
  allowChildren(root, ["to", "messages", "roster"]);
  const content = root.children.find(({ name }) => name !== "to");
  if (root.name !== "distribute" || !content)
    throw new ApexError(501, "expected <distribute>, with a notice in it");
  const { attributes, inner } = content;
  const notice: TopicNotice = {
    from,
    name: content.name as TopicNotice["name"],
    attributes,
    inner,
    held: false,
  };

  const recipients = childrenNamed(root, "to").map((to): Recipient => {
    const subscriber = readEndpoint(to, "subscriber");
    if (domainOf(subscriber) !== domain || isService(subscriber))
      throw new ApexError(553, `${subscriber} is no endpoint of ${domain}`);
    const feed = to.attributes.transID !== undefined;
    const sponsor = to.attributes.sponsor && readEndpoint(to, "sponsor");
    return { subscriber, feed, sponsor, transID: feed ? readInteger(to, "transID", POSITIVE) : 0 };
  });
  // What cannot be written out as a datagram is refused here, where its sender still hears of it.
  if (content.name === "messages" && recipients.some(({ feed }) => !feed))
    for (const each of content.children) asDatagram("", readPublished(each), { from, to: from, options: [] });

  if (recipients.length <= smallSize(context)) return sendNotice(context, notice, recipients);
  const events = chunks(recipients, tuning.pageItems).map(
    (own): TopicFanOut => ({ type: "listed", notice, recipients: own }),
  );
  await handOver(context, events);
}
