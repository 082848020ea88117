import { MAX_PARTS, MAX_SOCKET_MESSAGE_BYTES } from "../../core/limits.ts";
import type { Delivery } from "../../core/mailbox/mailbox.ts";
import type { Ports } from "../../core/ports.ts";
import { byteLength } from "../../core/values/text.ts";
import { formatMessages } from "../codec/frames.ts";
import type { Part } from "../codec/types.ts";

/** Kind, size, spaces and line ends. */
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
  for (let sent = 0; sent < parts.length; ) {
    const message: Part[] = [];
    let next = sent;
    let room = MAX_SOCKET_MESSAGE_BYTES;
    for (const part of parts.slice(sent, sent + (batch ? MAX_PARTS : 1))) {
      const payload = typeof part.payload === "string" ? part.payload : part.payload(ports.clock.now());
      if (payload !== undefined) {
        room -= HEADER_BYTES + (part.id?.length ?? 0) + byteLength(payload);
        if (room < 0 && message.length > 0) break;
        message.push({ ...part, payload });
      }
      next++;
    }
    for (const text of formatMessages(message, batch)) {
      const result = await ports.sockets.apex.post(connection, text);
      if (result !== "sent") return { sent, result };
    }
    sent = next;
  }
  return { sent: parts.length, result: "sent" };
}
