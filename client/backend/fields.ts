/** From a caller's arguments to a request's fields and headers. */

import { createHash, randomUUID } from "node:crypto";
import { ApexError } from "../../shared/apex/codec/error.ts";
import { type Content, decodeContent, encodeContent } from "../apex/content.ts";

/** Encoding it first checks the content as a socket's client would. */
export function fieldsFor(content: Content): object {
  if (typeof content === "string") return { text: content };
  const carrier = encodeContent(content);
  const { type, value, mediaType } = decodeContent(carrier);
  if (carrier.mime) return { base64: Buffer.from(value).toString("base64"), mediaType };
  return { [type]: type === "json" ? JSON.parse(String(value)) : value };
}

/** Without a key of the caller's, only one call's own retries share one. */
export function idempotencyHeader(idempotencyKey: string = randomUUID()): Record<string, string> {
  if (typeof idempotencyKey !== "string" || idempotencyKey === "")
    throw new ApexError(501, "idempotencyKey must be a string, and not an empty one");
  // A header cannot carry every character.
  const key = /^[!#-~]{1,255}$/.test(idempotencyKey)
    ? idempotencyKey
    : createHash("sha256").update(idempotencyKey).digest("hex");
  return { "idempotency-key": key };
}
