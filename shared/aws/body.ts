/** Encodes a text so that SQS and Scheduler carry it unchanged. Most texts need no encoding, and stay readable. */

import { deflateRawSync, inflateRawSync } from "node:zlib";

const ENCODED = "base64:";
/** Earlier releases encoded whatever began with `base64:`, so no body of theirs begins like this. */
const COMPRESSED = "base64:deflate:";
/** SQS takes only the characters that XML allows, and some emulators none beyond U+FFFF. */
const REFUSED = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd]/;
/** Scheduler replaces keywords that begin like this in a target's input. */
const SCHEDULER_KEYWORD = "<aws.scheduler.";
/** SQS takes 1 MiB, but emulators still have its earlier limit. */
const COMPRESS_ABOVE_BYTES = 256 * 1024;

export function encodeBody(text: string): string {
  const unsafe =
    text === "" || text.startsWith(ENCODED) || text.includes(SCHEDULER_KEYWORD) || REFUSED.test(text);
  const body = unsafe ? ENCODED + Buffer.from(text).toString("base64") : text;
  const bytes = Buffer.byteLength(body);
  if (bytes <= COMPRESS_ABOVE_BYTES) return body;
  const compressed = COMPRESSED + deflateRawSync(text).toString("base64");
  return compressed.length < bytes ? compressed : body;
}

export function decodeBody(body: string): string {
  const after = (mark: string): Buffer => Buffer.from(body.slice(mark.length), "base64");
  if (body.startsWith(COMPRESSED)) return inflateRawSync(after(COMPRESSED)).toString();
  return body.startsWith(ENCODED) ? after(ENCODED).toString() : body;
}
