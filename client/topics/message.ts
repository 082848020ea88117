/** A topic's message, and how it is read from the socket's XML and from the HTTP API's JSON. */

import { readPublished } from "../../shared/apex/codec/topics.ts";
import type { XmlElement } from "../../shared/apex/codec/xml.ts";
import { membersOf } from "../../shared/core/values/json-source.ts";
import { type Body, bytesBody, Readable } from "../apex/content.ts";

/** One message of a topic. It needs no acknowledgement. */
export class TopicMessage extends Readable {
  /** From 1, without gaps, and the same for everyone. A transient message has none. */
  readonly position?: number;
  readonly from: string;
  /** When the relay took it, in epoch milliseconds. */
  readonly time: number;

  constructor(
    { position, from, time }: Pick<TopicMessage, "position" | "from" | "time">,
    decode: () => Body,
  ) {
    super(decode);
    this.position = position;
    this.from = from;
    this.time = time;
  }
}

/** A message of a topic's history, which always has a position. */
export interface StoredMessage extends TopicMessage {
  readonly position: number;
}

export function messageFromXml(element: XmlElement): TopicMessage {
  const { position, publisher: from, time, type, value, mediaType = "" } = readPublished(element);
  return new TopicMessage({ position, from, time }, () =>
    type === "bytes" ? bytesBody(value, mediaType) : { type, value },
  );
}

export function messageFromJson(source: string): TopicMessage {
  const fields = JSON.parse(source);
  return new TopicMessage(fields, () => {
    if (fields.base64 !== undefined) return bytesBody(fields.base64, fields.mediaType ?? "");
    const type = (["text", "xml", "uri"] as const).find((each) => each in fields);
    if (type) return { type, value: fields[type] };
    // JSON content is taken from the source text, since parsing it would round a 64-bit id.
    return { type: "json", value: Object.fromEntries(membersOf(source)).json ?? "null" };
  });
}
