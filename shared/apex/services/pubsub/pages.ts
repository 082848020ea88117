/** A page of history as each door carries it: a `messages` element, or JSON. No I/O. */

import { isUtf8 } from "node:buffer";
import { deflateSync } from "node:zlib";
import { MAX_SOCKET_MESSAGE_BYTES } from "../../../core/limits.ts";
import { isJson, withSource } from "../../../core/values/json-source.ts";
import { byteLength } from "../../../core/values/text.ts";
import type { Call } from "../../api/operation.ts";
import { PLAIN_TEXT } from "../../codec/carriers.ts";
import { type Published, topicAddress } from "../../codec/topics.ts";
import { type Attributes, element } from "../../codec/xml.ts";
import { formatMessage, roomIn } from "./content.ts";
import type { HistoryPage } from "./history.ts";

/** A page that is to be deflated is read this many times as large, which is about what text shrinks by. */
const DEFLATION = 3;

export interface PageForm {
  /** The most bytes that may stand inside the element. Any one message fits. */
  readonly room: number;
  readonly mayDeflate: boolean;
  /** Which end to keep of a page that turns out too large. */
  readonly keep: "oldest" | "newest";
}

interface PageRequest {
  readonly topic: string;
  readonly after?: number;
  readonly deflate?: boolean;
}

/** The most bytes of `message` elements that are worth reading for one answer. */
export function roomFor({ answerBytes }: Call, { deflate }: PageRequest): number {
  return answerBytes * (deflate ? DEFLATION : 1);
}

export function formOf({ context }: Call, { topic, after, deflate = false }: PageRequest): PageForm {
  const room = roomIn(topicAddress(topic, context.settings.domain));
  return { room, mayDeflate: deflate, keep: after === undefined ? "newest" : "oldest" };
}

export function formatPage(attributes: Attributes, page: HistoryPage, form: PageForm): string {
  const { head, expired, more, messages } = page;
  const plain = messages.map(formatMessage).join("");
  const bytes = byteLength(plain);
  // Every post is billed by its size, and only a page of several can be made cheaper.
  const isWorthIt = form.mayDeflate && bytes > MAX_SOCKET_MESSAGE_BYTES;
  const packed = isWorthIt ? deflateSync(plain, { level: 3 }).toString("base64") : undefined;
  const deflated = packed !== undefined && packed.length < bytes ? packed : undefined;
  const size = deflated?.length ?? bytes;
  if (size <= form.room || messages.length <= 1)
    return element(
      "messages",
      { ...attributes, head, expired, more, deflated: deflated && true },
      deflated ?? plain,
    );

  const count = Math.max(1, Math.floor((0.9 * messages.length * form.room) / size));
  const shorter =
    form.keep === "oldest"
      ? { messages: messages.slice(0, count), expired }
      : { messages: messages.slice(-count) };
  return formatPage(attributes, { ...shorter, head, more: true }, form);
}

/** A message has its content in the field that it would be published by. JSON stands as it was written. */
export function messageAsJson({
  position,
  publisher: from,
  time,
  type,
  value,
  mediaType,
}: Published): string {
  const about = { position, from, time };
  const text = mediaType === PLAIN_TEXT && Buffer.from(value, "base64");
  if (text && isUtf8(text)) return JSON.stringify({ ...about, text: text.toString() });
  if (type === "bytes") return JSON.stringify({ ...about, base64: value, mediaType });
  if (type !== "json") return JSON.stringify({ ...about, [type]: value });
  return isJson(value) ? withSource(about, "json", value) : JSON.stringify({ ...about, text: value });
}
