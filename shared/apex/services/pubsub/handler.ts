/** A topic's function reads a mailbox like any other, into which each stored message is put as held data. */

import { DAY } from "../../../core/limits.ts";
import { readMailbox } from "../../../core/mailbox/index.ts";
import { domainOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { internalOption } from "../../codec/options.ts";
import { readerAddress, topicOfReader } from "../../codec/reader-address.ts";
import { topicAddress } from "../../codec/topics.ts";
import type { Copy } from "../../relay/copy.ts";
import { deliver } from "../../relay/deliver.ts";
import { endpointMailbox, mailboxIdOf } from "../../relay/endpoints.ts";
import { functionForTopic } from "../../relay/handlers/addresses.ts";
import type { ApexContext } from "../../relay/service.ts";
import { asDatagram } from "./content.ts";
import { type LogBlock, messagesOf } from "./log.ts";
import type { Topic } from "./topic.ts";

/** The messages are in the log already and cannot be refused, so only their age bounds the mailbox. */
const WAITS_AT_LEAST_MS = DAY;

/** The function does not get what it has published itself, from whichever of its topics, so it cannot loop. */
export async function handToFunction(
  context: ApexContext,
  topic: Topic,
  block: LogBlock,
  attempt: "first" | "again",
): Promise<void> {
  const { settings } = context;
  const { name, incarnation, historyMs } = topic;
  const recipient = readerAddress(name, settings.domain);
  const { publisher } = block;
  const reader = functionForTopic(settings, name);
  const source = domainOf(publisher) === settings.domain && topicOfReader(publisher);
  if (!reader || (source && functionForTopic(settings, source) === reader)) return;
  const copies = messagesOf(block).map((message): Copy => {
    const id = digest(name, incarnation, String(message.position)).slice(0, 16);
    const options = [internalOption("hold4Endpoint")];
    return {
      id,
      key: id,
      recipient,
      publisher,
      held: true,
      lane: "main",
      retry: attempt === "again",
      originator: topicAddress(name, settings.domain),
      payload: asDatagram(name, message, { from: message.publisher, to: recipient, options }),
      expiresAt: block.time + Math.max(historyMs, WAITS_AT_LEAST_MS),
    };
  });
  const mailbox = endpointMailbox(context, mailboxIdOf(recipient));
  await deliver(mailbox, await readMailbox(mailbox), copies, false);
}
