/** The parts of a WebSocket message: BEEP's MSG, RPY and ERR without its sequence numbers and windows. */

import { MAX_PARTS, MAX_SEGMENTS, MAX_SOCKET_MESSAGE_BYTES } from "../../core/limits.ts";
import { byteLength, cut, headOf, quote } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";
import { isMime } from "./mime.ts";
import type { Kind, Part } from "./types.ts";

/** Why reading stopped. `kind` and `id` are known only if the header could be read. */
export interface Fault {
  readonly kind?: Kind;
  readonly id?: string;
  readonly error: ApexError;
}

export interface Message {
  readonly parts: Part[];
  readonly fault?: Fault;
}

const HEADER = /^(MSG|RPY|ERR) ([\w.~-]{1,200})(?: (\d+)(?: (\d+)\/(\d+))?)?(?:\r?\n| (?=<)|$)/;
const BARE_XML = /^\s*</;

/** Never throws: the parts that stand before a fault are returned with it. */
export function parseMessage(text: string): Message {
  if (BARE_XML.test(text) || isMime(text)) return { parts: [{ kind: "MSG", payload: text }] };

  const parts: Part[] = [];
  let rest = text;
  do {
    const read = readPart(rest);
    if ("error" in read) return { parts, fault: read };
    if (parts.push(read.part) > MAX_PARTS) {
      const error = new ApexError(554, `a message may have at most ${MAX_PARTS} parts`);
      return { parts: [], fault: { error } };
    }
    rest = read.rest;
  } while (rest !== "");
  return { parts };
}

function readPart(text: string): { part: Part; rest: string } | Fault {
  const header = HEADER.exec(text);
  if (!header) {
    const expected = "expected MSG, RPY or ERR, an id, optionally a size and index/count, and a line end";
    return { error: new ApexError(500, `unreadable header: ${expected}`) };
  }
  const kind = header[1] as Kind;
  const id = header[2] as string;
  const body = text.slice(header[0].length);
  if (header[3] === undefined) return { part: { kind, id, payload: body }, rest: "" };

  const fault = (code: number, why: string): Fault => ({ kind, id, error: new ApexError(code, why) });
  const size = Number(header[3]);
  const index = Number(header[4] ?? 1);
  const count = Number(header[5] ?? 1);
  if (count > MAX_SEGMENTS) return fault(554, `a payload may have at most ${MAX_SEGMENTS} segments`);
  if (index < 1 || index > count) {
    return fault(500, `there is no segment ${index}/${count}: the index runs from 1 to the count`);
  }

  const payload = headOf(body, size);
  if (byteLength(payload) < size) {
    const where = payload === body ? "past the end of the message" : "inside a character";
    return fault(500, `size ${size} ends ${where}; sizes are in UTF-8 bytes`);
  }
  return {
    part: { kind, id, payload, ...(count > 1 && { segment: { index, count } }) },
    rest: body.slice(payload.length).replace(/^\r?\n/, ""),
  };
}

/**
 * The WebSocket messages that carry `parts`, in order, with large payloads cut into segments.
 * With `batch`, parts share messages. Throws 554 for a part that no series of messages can carry.
 */
export function formatMessages(parts: readonly Part[], batch: boolean): string[] {
  const messages: string[][] = [];
  let open: string[] = [];
  let room = 0;
  for (const part of parts) {
    const shares = batch && part.id !== undefined;
    for (const frame of framesOf(part, batch)) {
      const size = byteLength(frame);
      if (!shares || size > room || open.length === MAX_PARTS) {
        open = [];
        messages.push(open);
        room = shares ? MAX_SOCKET_MESSAGE_BYTES : 0;
      }
      open.push(frame);
      room -= size + "\n".length;
    }
  }
  return messages.map((frames) => frames.join("\n"));
}

function framesOf(part: Part, sized: boolean): string[] {
  const whole = formatPart(part, sized);
  if (byteLength(whole) <= MAX_SOCKET_MESSAGE_BYTES) return [whole];
  if (part.id === undefined || part.segment) {
    throw new ApexError(554, `a bare part or a segment may have at most ${MAX_SOCKET_MESSAGE_BYTES} bytes`);
  }

  const longestHeader = `${part.kind} ${part.id} ${MAX_SOCKET_MESSAGE_BYTES} ${MAX_SEGMENTS}/${MAX_SEGMENTS}\n`;
  const pieces = cut(part.payload, MAX_SOCKET_MESSAGE_BYTES - longestHeader.length);
  const count = pieces.length;
  if (count > MAX_SEGMENTS) throw new ApexError(554, `a payload may have at most ${MAX_SEGMENTS} segments`);
  return pieces.map((payload, at) =>
    formatPart({ ...part, payload, segment: { index: at + 1, count } }, true),
  );
}

function formatPart({ kind, id, payload, segment }: Part, sized: boolean): string {
  if (id === undefined) return payload;
  if (HEADER.exec(`${kind} ${id}`)?.[2] !== id) {
    throw new ApexError(501, `id ${quote(id)} is not 1 to 200 characters of A-Za-z0-9._~-`);
  }
  const size = sized || segment ? ` ${byteLength(payload)}` : "";
  const position = segment ? ` ${segment.index}/${segment.count}` : "";
  return `${kind} ${id}${size}${position}\n${payload}`;
}
