/** From the fields in which an operation takes content to the datagram that they stand for. No I/O. */

import type * as v from "valibot";
import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import { byteLength } from "../../core/values/text.ts";
import { bytesContent, type Carrier, jsonContent, textContent } from "../codec/carriers.ts";
import { inlineContent } from "../codec/content.ts";
import { ApexError } from "../codec/error.ts";
import { formatOperation, parseOperation } from "../codec/operations.ts";
import type { Data, Option } from "../codec/types.ts";
import { Identity, JsonText, optional, Text } from "./fields.ts";

export const FROM = optional(Identity, "By default the token's address. An admin must give it.");

export const CONTENT_FIELDS = {
  text: optional(Text, "Text. Give exactly one of `text`, `json`, `base64`, `xml` and `uri`."),
  json: JsonText,
  base64: optional(Text, "Bytes."),
  xml: optional(Text, "Well-formed XML."),
  uri: optional(Text, "A reference to content that is kept elsewhere."),
  mediaType: optional(Text, "Only with `base64`. By default application/octet-stream."),
};

export type ContentFields = v.InferOutput<v.ObjectSchema<typeof CONTENT_FIELDS, undefined>>;

const FORMS = ["text", "json", "base64", "xml", "uri"] as const;
const BASE64 = /^[\w+/-]*={0,2}$/;
const XML_DECLARATION = /^\ufeff?\s*<\?xml\s[^>]*\?>/;

function carrierOf(fields: ContentFields): Carrier {
  const { text, json = "null", base64, xml, uri, mediaType } = fields;
  const filled = FORMS.filter((form) =>
    form === "json" ? json !== "null" : typeof fields[form] === "string",
  );
  // A client that writes null for every field that it does not use means no JSON by it.
  const forms = filled.length === 0 && fields.json === "null" ? ["json"] : filled;
  if (forms.length !== 1)
    throw new ApexError(501, `give exactly one of ${FORMS.join(", ")}, not ${forms.join(" and ") || "none"}`);
  if (typeof base64 === "string") return bytesContent(bytesOf(base64), mediaType);
  if (mediaType) throw new ApexError(501, "mediaType goes only with base64");
  if (typeof text === "string") return textContent(text);
  if (typeof xml === "string") return inlineContent(xml.replace(XML_DECLARATION, ""));
  if (typeof uri !== "string") return jsonContent(json);
  if (/^\s*($|#|cid:)/i.test(uri)) throw new ApexError(501, "uri must name content outside the message");
  return { content: uri };
}

/** The `base64` command breaks its lines, and many libraries use the alphabet for URLs. */
function bytesOf(base64: string): Uint8Array {
  const plain = base64.replace(/\s/g, "");
  if (!BASE64.test(plain) || plain.replaceAll("=", "").length % 4 === 1)
    throw new ApexError(501, "base64 is not in base64");
  return Buffer.from(plain, "base64");
}

/** It is written out and read again, so that it meets every check that a socket's datagram does. */
export function dataOf(
  from: string,
  to: readonly string[],
  options: readonly Option[],
  fields: ContentFields,
): Data {
  const payload = formatOperation({
    type: "data",
    originator: { identity: from, options: [] },
    recipients: to.map((identity) => ({ identity, options: [] })),
    options,
    ...carrierOf(fields),
  });
  const bytes = byteLength(payload);
  if (bytes > MAX_PAYLOAD_BYTES)
    throw new ApexError(554, `a datagram of ${bytes} bytes is past the limit of ${MAX_PAYLOAD_BYTES}`);
  return parseOperation(payload) as Data;
}
