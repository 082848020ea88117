/** Between a datagram's content and the form in which a topic keeps and sends it. No I/O. */

import { MAX_PAYLOAD_BYTES } from "../../../core/limits.ts";
import { byteLength, quote } from "../../../core/values/text.ts";
import { readNamespaces } from "../../codec/attributes.ts";
import { bytesContent, type Carrier, jsonContent, textContent } from "../../codec/carriers.ts";
import { type MimePart, mimeParts } from "../../codec/content.ts";
import { ApexError } from "../../codec/error.ts";
import { formatOperation, parseOperation } from "../../codec/operations.ts";
import { internalOption } from "../../codec/options.ts";
import { isTopicAddress, type Published, type TopicContent, topicAddress } from "../../codec/topics.ts";
import { type Data, type Option, PUBLISHED } from "../../codec/types.ts";
import { element, escapeText, parseXml } from "../../codec/xml.ts";

/** With the topic's own address, this is room for all that goes around a message on its way to a subscriber. */
const ENVELOPE_BYTES = 700;
/** A longer address, as XML writes it, would not fit the envelope. */
export const SUBSCRIBER_BYTES = 160;
/** A peer's topic that has as long an address as a subscriber may. */
const LONGEST_SUBSCRIBER = topicAddress("x".repeat(128), "x").padEnd(SUBSCRIBER_BYTES, "x");
/** Room for the option that a message has as a datagram: dataHopping for a subscriber, or hold4Endpoint for a function. */
const OPTIONS_BYTES = 140;

/** The bytes of `message` elements that one datagram from the topic can carry. */
export function roomIn(address: string): number {
  return MAX_PAYLOAD_BYTES - ENVELOPE_BYTES - address.length;
}

export function contentOf(data: Data): TopicContent {
  const parts = mimeParts(data);
  const part = parts.find(({ id }) => `cid:${id}` === data.content);
  const isInline = data.inline !== undefined && data.content.startsWith("#");
  if (parts.length > (part ? 1 : 0) || (data.inline !== undefined && !isInline))
    throw new ApexError(504, "a topic's message has one content, and this has further parts");
  if (part) return bytesIn(part);
  if (!isInline) return { type: "uri", value: data.content };
  const inline = parseXml(data.inline ?? "");
  if (inline.children.length === 0)
    return { type: data.content === "#json" ? "json" : "text", value: inline.text };
  const namespaces = { ...data.namespaces, ...readNamespaces(inline).namespaces };
  return { type: "xml", value: inline.inner, ...(Object.keys(namespaces).length > 0 && { namespaces }) };
}

function bytesIn({ headers, type, body }: MimePart): TopicContent {
  const encoding = headers["content-transfer-encoding"]?.toLowerCase() ?? "8bit";
  if (!["7bit", "8bit", "binary", "base64"].includes(encoding))
    throw new ApexError(504, `a topic does not read the transfer encoding ${quote(encoding)}`);
  const mediaType = headers["content-type"] ?? type;
  // This throws now for a media type that could not be written out later.
  bytesContent(new Uint8Array(), mediaType);
  const bytes = Buffer.from(body, encoding === "base64" ? "base64" : "utf8");
  return { type: "bytes", value: bytes.toString("base64"), mediaType };
}

export function formatMessage(message: Published): string {
  const { position, publisher, time, type, mediaType, namespaces, value } = message;
  const attributes = { position, publisher, time, type: type === "text" ? undefined : type, mediaType };
  return element("message", { ...attributes, ...namespaces }, escapeText(value));
}

/** The most bytes that its `message` element can take, wherever in the log it comes to stand. */
export function sizeOf(publisher: string, content: TopicContent): number {
  const longest = Number.MAX_SAFE_INTEGER;
  return byteLength(formatMessage({ ...content, publisher, position: longest, time: longest }));
}

/**
 * Throws unless the message fits, and can be read, in both forms in which it travels: as an element in a feed's page,
 * and as a datagram of its own. A peer's topic that subscribes stores it under other names, and must accept it too.
 */
export function requireDeliverable(topic: string, publisher: string, content: TopicContent): void {
  parseOperation(requireRoom(topic, publisher, content));
  if (!isTopicAddress(publisher)) requireRoom(LONGEST_SUBSCRIBER, topic, content);
}

/** Gives the largest datagram that the topic can make of the message, for a subscriber or for its function. */
function requireRoom(topic: string, publisher: string, content: TopicContent): string {
  const longest = Number.MAX_SAFE_INTEGER;
  const message = { ...content, publisher, position: longest, time: longest };
  const [from, to] = [longerOf(publisher, topic), longerOf(LONGEST_SUBSCRIBER, topic)];
  const name = topic.slice(topic.indexOf("/") + 1, topic.lastIndexOf("@"));
  const datagram = asDatagram(name, message, { from, to, options: [] });
  const forms = [
    { bytes: sizeOf(publisher, content), room: roomIn(topic) },
    { bytes: byteLength(datagram), room: MAX_PAYLOAD_BYTES - OPTIONS_BYTES },
  ];
  const past = forms.find(({ bytes, room }) => bytes > room);
  if (!past) return datagram;
  throw new ApexError(
    554,
    `as delivered, the message would have ${past.bytes} bytes, past the limit of ${past.room}`,
  );
}

function longerOf(one: string, other: string): string {
  const bytesOf = (identity: string): number => byteLength(element("originator", { identity }));
  return bytesOf(one) >= bytesOf(other) ? one : other;
}

function carrierOf({ type, value, mediaType, namespaces }: TopicContent): Carrier {
  if (type === "bytes") return bytesContent(Buffer.from(value, "base64"), mediaType);
  if (type === "uri") return { content: value };
  if (type !== "xml") return type === "json" ? jsonContent(value) : textContent(value);
  const inline = element("data-content", { Name: "Content", ...namespaces }, value);
  // A peer may have sent it, and it must not reach outside its element.
  parseXml(inline);
  return { content: "#Content", inline };
}

/** The message as a datagram of its own, with an option that says where it stands in which topic. */
export function asDatagram(
  topic: string,
  message: Published,
  { from, to, options }: { from: string; to: string; options: readonly Option[] },
): string {
  const { position, publisher, time } = message;
  const content = element("published", { topic, position, publisher, time });
  return formatOperation({
    type: "data",
    originator: { identity: from, options: [] },
    recipients: [{ identity: to, options: [] }],
    options: [internalOption(PUBLISHED, { external: true, content }), ...options],
    ...carrierOf(message),
  });
}
