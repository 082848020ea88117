/** Posting parts to one APEX socket, in messages of the size and kind that its client takes. */

import type { Persistence } from "../../core/connection/patience.ts";
import { MAX_PARTS, MAX_SOCKET_MESSAGE_BYTES } from "../../core/limits.ts";
import type { Delivery, Entry } from "../../core/mailbox/index.ts";
import type { Ports } from "../../core/ports.ts";
import { byteLength } from "../../core/values/text.ts";
import { formatMessages } from "../codec/frames.ts";
import type { Part } from "../codec/types.ts";
import { payloadAt } from "./copy.ts";
import { type DeliveryId, formatDeliveryId, socketTag } from "./delivery-id.ts";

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

export type Deliverable = Pick<Entry, "body" | "since" | "expiresAt">;

/** The MSG that delivers a datagram, unless its deadline has passed by the time it would leave. */
export function deliveryPart(id: DeliveryId, { body, since, expiresAt = Infinity }: Deliverable): LatePart {
  return {
    kind: "MSG",
    id: formatDeliveryId(id),
    payload: (now) => (now < expiresAt ? payloadAt(body, since, now) : undefined),
  };
}

/** The MSG of a service's datagram that goes straight to one socket, and wants no answer. */
export function noticePart(connection: string, copy: string, payload: string): Part {
  const id = formatDeliveryId({ kind: "plain", socket: socketTag(connection), copy, mark: "notice" });
  return { kind: "MSG", id, payload };
}

/** Posts parts in order, as many to a message as the client takes, and stops at the first that fails. */
export async function postParts(
  ports: Ports,
  { connection, batch = false }: Socket,
  parts: readonly (Part | LatePart)[],
  persistence: Persistence,
): Promise<Delivery> {
  let sent = 0;
  while (sent < parts.length) {
    const candidates = parts.slice(sent, sent + (batch ? MAX_PARTS : 1));
    let begun: { readonly id?: string; readonly unposted: string[] } | undefined;
    const result = await persistence(ports, connection, async () => {
      const { message, consumed } = fillMessage(candidates, ports.clock.now());
      const id = message[0]?.id;
      // A part that is too large for one message goes as segments, and a later try must go on with the same ones.
      const unposted = begun && begun.id === id ? begun.unposted : formatMessages(message, batch);
      for (const text of [...unposted]) {
        const posted = await ports.sockets.apex.post(connection, text);
        if (posted !== "sent") return posted;
        unposted.shift();
        begun = { id, unposted };
      }
      sent += consumed;
      return "sent";
    });
    if (result !== "sent") return { sent, result };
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
