/** A topic's function reads a mailbox like any other, into which each stored message is put as held data. */

import { DAY } from "../../core/limits.ts";
import { readMailbox } from "../../core/mailbox/index.ts";
import type { Context } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { internalOption } from "../codec/options.ts";
import { readerAddress, topicOfReader } from "../codec/reader-address.ts";
import { topicAddress } from "../codec/topics.ts";
import type { Copy } from "../relay/copy.ts";
import { deliver } from "../relay/deliver.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { asDatagram } from "../services/pubsub/content.ts";
import { type Bundle, messagesOf } from "../services/pubsub/log.ts";
import type { Topic } from "../services/pubsub/topic.ts";
import { functionForTopic } from "./addresses.ts";

/** The messages are in the log already and cannot be refused, so only their age bounds the mailbox. */
const WAITS_AT_LEAST_MS = DAY;

/** The function does not get what it has published itself, from whichever of its topics, so it cannot loop. */
export async function handToFunction(
  context: Context,
  topic: Topic,
  bundle: Bundle,
  attempt: "first" | "again",
): Promise<void> {
  const { settings } = context;
  const { name, incarnation, historyMs } = topic;
  const recipient = readerAddress(name, settings.domain);
  const { publisher } = bundle;
  const reader = functionForTopic(settings, name);
  const source = domainOf(publisher) === settings.domain && topicOfReader(publisher);
  if (!reader || (source && functionForTopic(settings, source) === reader)) return;
  const copies = messagesOf(bundle).map((message): Copy => {
    const id = digest(name, incarnation, String(message.position)).slice(0, 16);
    const options = [internalOption("hold4Endpoint")];
    return {
      ...{ id, key: id, recipient, publisher, held: true, lane: "main", retry: attempt === "again" },
      originator: topicAddress(name, settings.domain),
      payload: asDatagram(name, message, { from: message.publisher, to: recipient, options }),
      expiresAt: bundle.time + Math.max(historyMs, WAITS_AT_LEAST_MS),
    };
  });
  const mailbox = endpointMailbox(context, mailboxIdOf(recipient));
  await deliver(mailbox, await readMailbox(mailbox), copies, false);
}
