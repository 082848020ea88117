/** Which of the user's functions reads an address. No I/O. */

import type { MessageHandler, Settings } from "../../../core/settings.ts";
import { baseOf } from "../../../core/values/address.ts";
import { topicOfReader } from "../../codec/reader-address.ts";

export function isTopicPattern(pattern: string): boolean {
  return /^[\w.*-]{1,128}$/.test(pattern);
}

/** A `*` stands for any characters. */
function matches(pattern: string, name: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return name === first;
  let from = first.length;
  for (const part of rest) {
    const at = name.indexOf(part, from);
    if (at < 0) return false;
    from = at + part.length;
  }
  return name.startsWith(first) && name.endsWith(last) && from <= name.length - last.length;
}

/** Of the patterns that match, the one with the most characters other than `*` wins, and then one with none. */
export function functionForTopic({ topicHandlers = [] }: Settings, name: string): string | undefined {
  const exactness = (topics: string): number => topics.replaceAll("*", "").length + (topics === name ? 1 : 0);
  return topicHandlers
    .filter(({ topics }) => matches(topics, name))
    .sort((a, b) => exactness(b.topics) - exactness(a.topics))[0]?.functionArn;
}

/** A subaddress's own handler comes before that of its endpoint. */
export function handlerFor(settings: Settings, endpoint: string): MessageHandler | undefined {
  const { messageHandlers = [], topicHandlers } = settings;
  const topic = topicHandlers && topicOfReader(endpoint);
  const functionArn = topic && functionForTopic(settings, topic);
  if (functionArn) return { address: endpoint, functionArn };
  const at = (address: string): MessageHandler | undefined =>
    messageHandlers.find((each) => each.address === address);
  return messageHandlers.length === 0 ? undefined : (at(endpoint) ?? at(baseOf(endpoint)));
}
