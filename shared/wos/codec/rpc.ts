/** JSON-RPC 2.0 on a socket whose messages are small. */

import { MAX_DEPTH, MAX_SOCKET_MESSAGE_BYTES } from "../../core/limits.ts";
import { byteLength, headOf } from "../../core/values/text.ts";
import { type Reason, WosError } from "./error.ts";

export type CallId = string | number | null;

export type Response = { readonly jsonrpc: "2.0"; readonly id: CallId } & (
  | { readonly result: unknown }
  | {
      readonly error: {
        readonly code: number;
        readonly message: string;
        readonly data: { readonly reason: Reason; readonly temporary?: true; readonly retryAfter?: number };
      };
    }
);

/** A notification that carries a piece of a JSON text too large for one WebSocket message. */
export const SEGMENT_METHOD = "WOS_Segment";
/** Room for the largest WOSP message with every character escaped. */
export const MAX_JSON_BYTES = 2 * 1024 * 1024;
const SEGMENT_FRAME_BYTES = 128;

export function success(id: CallId, result: unknown): Response {
  return { jsonrpc: "2.0", id, result };
}

export function failure(id: CallId, { code, message, reason, temporary, retryAfter }: WosError): Response {
  return {
    jsonrpc: "2.0",
    id,
    error: {
      code,
      message,
      data: { reason, ...(temporary && { temporary }), ...(retryAfter && { retryAfter }) },
    },
  };
}

function depthOf(json: string): number {
  let depth = 0;
  let deepest = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (char === '"') inString = !inString;
    else if (inString) at += char === "\\" ? 1 : 0;
    else if (char === "[" || char === "{") deepest = Math.max(deepest, ++depth);
    else if (char === "]" || char === "}") depth--;
  }
  return deepest;
}

export function parseJson(text: string): unknown {
  if (depthOf(text) > MAX_DEPTH) {
    throw new WosError("limit-exceeded", `the JSON is nested deeper than the limit of ${MAX_DEPTH}`);
  }
  try {
    return JSON.parse(text.replace(/^\ufeff/, ""));
  } catch (error) {
    throw new WosError("parse-error", `the message is not JSON: ${(error as Error).message}`);
  }
}

/** The WebSocket messages that carry `json`: itself if it fits, and otherwise segments named `id`. */
export function messagesFor(json: string, id: string | number): string[] {
  if (byteLength(json) <= MAX_SOCKET_MESSAGE_BYTES) return [json];
  const room = MAX_SOCKET_MESSAGE_BYTES - SEGMENT_FRAME_BYTES - byteLength(JSON.stringify(id));
  const pieces: string[] = [];
  for (let rest = json; rest !== ""; ) {
    let piece = headOf(rest, room);
    const excess = byteLength(JSON.stringify(piece)) - room;
    // Escaping at most doubles JSON text, so half the room always fits.
    if (excess > 0) piece = headOf(rest, Math.max(Math.floor(room / 2) - 2, byteLength(piece) - excess));
    pieces.push(piece);
    rest = rest.slice(piece.length);
  }
  return pieces.map((text, index) =>
    JSON.stringify({
      jsonrpc: "2.0",
      method: SEGMENT_METHOD,
      params: { id, index: index + 1, count: pieces.length, text },
    }),
  );
}
