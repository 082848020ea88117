/** The names and forms that a topic's clients and its service share. See docs/reference/topics.md. */

import { quote } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";
import type { XmlElement } from "./xml.ts";

/** The option that has a message passed on without being stored. */
export const TRANSIENT = "urn:apex-wos:transient";

/** The most messages in one page of history, and the most members or topics in one operation. */
export const PAGE_SIZE = 1000;

/** A message's content. `value` is base64 if its type is `bytes`, and the text itself otherwise. */
export interface TopicContent {
  readonly type: "text" | "json" | "xml" | "uri" | "bytes";
  readonly value: string;
  readonly mediaType?: string;
  /** The declarations that stood around XML content, by attribute name. */
  readonly namespaces?: Readonly<Record<string, string>>;
}

export interface Published extends TopicContent {
  /** A transient message has none. */
  readonly position?: number;
  readonly publisher: string;
  /** Epoch milliseconds. */
  readonly time: number;
}

export function checkTopicName(name: unknown): string {
  if (typeof name === "string" && /^[\w.-]{1,128}$/.test(name)) return name;
  throw new ApexError(501, `a topic's name is 1 to 128 of A-Za-z0-9._-, not ${quote(String(name))}`);
}

export function topicAddress(name: string, domain: string): string {
  return `apex=pubsub/${name}@${domain}`;
}

export function isTopicAddress(address: string): boolean {
  return address.startsWith("apex=pubsub/");
}

export function readPublished({ attributes, text: value }: XmlElement): Published {
  const { position, publisher = "", time, type = "text", mediaType, ...namespaces } = attributes;
  return {
    publisher,
    value,
    mediaType,
    namespaces,
    type: type as TopicContent["type"],
    position: position ? Number(position) : undefined,
    time: Number(time),
  };
}

/** A list of addresses or names stands as text, one to a line. */
export function linesIn(list: XmlElement | undefined): string[] {
  return list?.text.split("\n").filter(Boolean) ?? [];
}
