import { MAX_PARTS, MAX_SOCKET_MESSAGE_BYTES } from "../../core/limits.ts";
import type { Delivery } from "../../core/mailbox/mailbox.ts";
import type { Ports } from "../../core/ports.ts";
import { byteLength } from "../../core/values/text.ts";
import { formatMessages } from "../codec/frames.ts";
import type { Part } from "../codec/types.ts";

/** The bytes that a part's header takes besides its id: kind, size, spaces and line ends. */
const HEADER_BYTES = 16;

export interface Socket {
  readonly connection: string;
  readonly batch?: boolean;
}

/** A part whose payload depends on the moment it leaves, and which is skipped if by then there is none. */
export interface LatePart extends Omit<Part, "payload"> {
  payload(now: number): string | undefined;
}

/** Posts parts in order, as many to a message as the client takes, and stops at the first that fails. */
export async function postParts(
  ports: Ports,
  { connection, batch = false }: Socket,
  parts: readonly (Part | LatePart)[],
): Promise<Delivery> {
  let sent = 0;
  while (sent < parts.length) {
    const candidates = parts.slice(sent, sent + (batch ? MAX_PARTS : 1));
    const { message, consumed } = fillMessage(candidates, ports.clock.now());
    // A part that is too large for one message goes as several segments.
    for (const text of formatMessages(message, batch)) {
      const result = await ports.sockets.apex.post(connection, text);
      if (result !== "sent") return { sent, result };
    }
    sent += consumed;
  }
  return { sent, result: "sent" };
}

/** The leading parts that fit one WebSocket message at `now`. `consumed` also counts those that are skipped. */
function fillMessage(
  parts: readonly (Part | LatePart)[],
  now: number,
): { message: Part[]; consumed: number } {
  const message: Part[] = [];
  let room = MAX_SOCKET_MESSAGE_BYTES;
  for (const [index, part] of parts.entries()) {
    const payload = typeof part.payload === "string" ? part.payload : part.payload(now);
    if (payload === undefined) continue;
    room -= HEADER_BYTES + (part.id?.length ?? 0) + byteLength(payload);
    if (room < 0 && message.length > 0) return { message, consumed: index };
    message.push({ ...part, payload });
  }
  return { message, consumed: parts.length };
}
