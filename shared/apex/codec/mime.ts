/** Finds the control document and the other parts of a MIME payload (RFC 3340 section 4.1, RFC 2387). */

import { quote } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";

export interface MimePart {
  /** Unfolded, by lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  /** The Content-ID without its angle brackets. */
  readonly id?: string;
  /** The media type in lower case, without parameters. */
  readonly type: string;
  /** Exactly as it came, still in its transfer encoding. */
  readonly body: string;
}

/** `before + control + after` is the payload. */
export interface MimePayload {
  readonly before: string;
  readonly control: string;
  readonly after: string;
  /** Every part but the control document. */
  readonly parts: MimePart[];
}

/** A part, and the offset in the payload at which it ends. */
interface Entity {
  readonly part: MimePart;
  readonly end: number;
}

const FIRST_HEADER = /^\s*(?:content-[\w-]+|mime-version):/i;
const END_OF_HEADERS = /(?:^|\r?\n)(?:\r?\n|$)/;
const HEADER = /^([!-9;-~]+):(.*)$/s;
const PARAMETER = /;\s*([^\s=;]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s;]*))/gs;
const BOUNDARY = /^[\w'()+,./:=? -]{1,70}$/;

export function isMime(payload: string): boolean {
  return FIRST_HEADER.test(payload);
}

export function parseMime(payload: string): MimePayload {
  const whole = { part: readPart(payload.trimStart()), end: payload.length };
  const { control, parts } =
    whole.part.type === "multipart/related" ? readRelated(whole) : { control: whole, parts: [] };
  checkControl(control.part);
  return {
    before: payload.slice(0, control.end - control.part.body.length),
    control: control.part.body,
    after: payload.slice(control.end),
    parts,
  };
}

function readRelated(whole: Entity): { control: Entity; parts: MimePart[] } {
  const { boundary, start } = readParameters(whole.part.headers["content-type"] ?? "");
  if (boundary === undefined || !BOUNDARY.test(boundary)) {
    throw malformed("multipart/related needs a boundary of 1 to 70 of the characters that RFC 2046 allows");
  }
  const entities = splitParts(whole, boundary);
  const [control, rival] =
    start === undefined ? entities.slice(0, 1) : entities.filter(({ part }) => part.id === bareId(start));
  if (!control || rival) {
    throw malformed(start === undefined ? "there are no parts" : `start ${quote(start)} must name one part`);
  }
  return { control, parts: entities.filter((entity) => entity !== control).map(({ part }) => part) };
}

function splitParts({ part: { body }, end }: Entity, boundary: string): Entity[] {
  const literal = boundary.replace(/[()+.?]/g, "\\$&");
  // The line end before a delimiter belongs to it. The one after may be the next delimiter's too.
  const delimiters = new RegExp(`(?:^|\\r?\\n)--${literal}(--)?[ \\t]*(?=(\\r?\\n|$))`, "g");
  const offset = end - body.length;
  const entities: Entity[] = [];
  let from: number | undefined;
  for (const { 0: delimiter, 1: closing, 2: lineEnd = "", index } of body.matchAll(delimiters)) {
    if (from !== undefined) entities.push({ part: readPart(body.slice(from, index)), end: offset + index });
    if (closing) return entities;
    from = index + delimiter.length + lineEnd.length;
  }
  throw malformed(`the closing boundary ${quote(`--${boundary}--`)} is missing`);
}

function readPart(text: string): MimePart {
  const gap = END_OF_HEADERS.exec(text);
  const headers = readHeaders(text.slice(0, gap?.index));
  const id = headers["content-id"];
  return {
    headers,
    ...(id !== undefined && { id: bareId(id) }),
    type: headers["content-type"]?.split(";", 1)[0]?.trim().toLowerCase() || "text/plain",
    body: gap ? text.slice(gap.index + gap[0].length) : "",
  };
}

function readHeaders(block: string): Record<string, string> {
  const lines = block === "" ? [] : block.replace(/\r?\n(?=[ \t])/g, "").split(/\r?\n/);
  const fields = lines.map((line): [string, string] => {
    const [, name, value = ""] = HEADER.exec(line) ?? [];
    if (!name) throw malformed("headers are lines of the form Name: value, followed by an empty line");
    return [name.toLowerCase(), value.trim()];
  });
  refuseRepeats(fields.filter(([name]) => name.startsWith("content-")));
  return Object.fromEntries(fields);
}

function readParameters(contentType: string): Record<string, string> {
  const fields = Array.from(contentType.matchAll(PARAMETER), ([, name = "", quoted = "", bare]) => {
    return [name.toLowerCase(), bare ?? quoted.replace(/\\(.)/gs, "$1")] as const;
  });
  refuseRepeats(fields);
  return Object.fromEntries(fields);
}

/** Given a choice, a recipient might take another part for the control document than the relay checked. */
function refuseRepeats(fields: readonly (readonly [string, string])[]): void {
  const seen = new Set<string>();
  for (const [name] of fields) {
    if (seen.has(name)) throw malformed(`${quote(name)} is given twice`);
    seen.add(name);
  }
}

function checkControl({ headers, type }: MimePart): void {
  if (headers["content-type"] !== undefined && !/[/+]xml$/.test(type)) {
    throw new ApexError(501, `the control document must be application/beep+xml, not ${quote(type)}`);
  }
  const encoding = headers["content-transfer-encoding"];
  if (encoding !== undefined && !/^(?:7bit|8bit|binary)$/i.test(encoding)) {
    throw new ApexError(501, `the control document may not have the transfer encoding ${quote(encoding)}`);
  }
}

function bareId(id: string): string {
  return id.replace(/^<(.*)>$/s, "$1");
}

function malformed(why: string): ApexError {
  return new ApexError(500, `malformed MIME: ${why}`);
}
