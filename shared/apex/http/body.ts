/** Reads a request's JSON as people really send it, or says what is wrong with it. No I/O. */

import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import { membersOf } from "../../core/values/json-source.ts";
import { byteLength, quote } from "../../core/values/text.ts";
import { ApexError } from "../codec/error.ts";
import type { HttpRequest } from "./exchange.ts";

const BYTE_ORDER_MARKS: Readonly<Record<string, string>> = {
  fffe: "utf-16le",
  feff: "utf-16be",
  efbb: "utf-8",
};
const CHARSET_REMEDY =
  "send UTF-8, or name the charset as in Content-Type: application/octet-stream; charset=windows-1252";
/** It has room for the largest datagram with every character escaped. */
const MAX_BODY_BYTES = 8 * MAX_PAYLOAD_BYTES;

/** The content type is ignored but for its charset, since curl calls every body a form unless it is told otherwise. */
function textOf({ headers, body }: HttpRequest): string {
  const encoding = headers["content-encoding"] ?? "identity";
  if (encoding.toLowerCase() !== "identity")
    throw new ApexError(500, `a body cannot have the content encoding ${quote(encoding)}`);
  const bytes = Buffer.from(body);
  if (bytes.length > MAX_BODY_BYTES)
    throw new ApexError(554, `a body of ${bytes.length} bytes is past the limit of ${MAX_BODY_BYTES}`);
  const charset =
    BYTE_ORDER_MARKS[bytes.subarray(0, 2).toString("hex")] ??
    /charset\s*=\s*"?([^\s";]+)/i.exec(headers["content-type"] ?? "")?.[1] ??
    "utf-8";
  if (typeof body === "string" && wasNotUtf8(body, charset, headers["content-length"]))
    throw new ApexError(500, `the body is not UTF-8; ${CHARSET_REMEDY}`);
  try {
    return new TextDecoder(charset, { fatal: true }).decode(bytes);
  } catch {
    throw new ApexError(500, `the body is not text in the charset ${quote(charset)}; ${CHARSET_REMEDY}`);
  }
}

/** The gateway puts U+FFFD for bytes that it cannot read. The length tells that from one which was sent. */
function wasNotUtf8(text: string, charset: string, length: string | undefined): boolean {
  if (!text.includes("\ufffd")) return false;
  return !/^utf-?8$/i.test(charset) || (length !== undefined && Number(length) !== byteLength(text));
}

function objectIn(text: string): object {
  if (text.trim() === "") throw new ApexError(500, "the body is empty, and must be a JSON object");
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = / at position \d+/.exec((error as Error).message)?.[0] ?? "";
    const hint = /^\w+=/.test(text)
      ? "; it looks like a form"
      : /^\s*'|^\s*\{\s*[\w']/.test(text)
        ? "; check its quotes"
        : "";
    throw new ApexError(500, `the body is not JSON${position}${hint}`);
  }
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  throw new ApexError(501, "the body must be one JSON object");
}

/** The members of the body's object. Those that `rawJson` names are given as their source text. */
export function readBody(
  request: HttpRequest,
  names: readonly string[],
  rawJson: readonly string[],
): Record<string, unknown> {
  const text = textOf(request);
  const given: Record<string, unknown> = { ...objectIn(text) };
  const stray = Object.keys(given).find((name) => !names.includes(name));
  if (stray !== undefined)
    throw new ApexError(501, `there is no field ${quote(stray)}, only ${names.join(", ")}`);
  const seen = new Set<string>();
  for (const [name, source] of membersOf(text)) {
    if (seen.has(name)) throw new ApexError(501, `the field ${name} is given twice`);
    seen.add(name);
    if (rawJson.includes(name)) given[name] = source;
    // Many clients write null for every field that they do not use.
    else if (given[name] === null) delete given[name];
  }
  return given;
}
