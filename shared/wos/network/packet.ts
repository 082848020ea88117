/** WOSRP: what one node sends another, within a deployment or across the mesh. It wraps the WOSP stream. */

import * as v from "valibot";
import { attemptOf, type Entry } from "../../core/mailbox/index.ts";
import { flowOf } from "../../core/mesh/outbox.ts";
import { parseJson } from "../codec/rpc.ts";
import { check, Hops, Host, Hosts, Id, integer, Mqid, Text, Version } from "../codec/schemas.ts";
import { parseStream } from "../codec/stream.ts";
import { harmlessFileName } from "../codec/triplets.ts";
import { type Message, type Triplet, WOS_PORT } from "../codec/types.ts";

const heading = {
  id: Id,
  from: Host,
  to: Host,
  version: Version,
  /** How many deployments it has left. */
  relays: v.optional(integer(0, 255)),
};
const Milliseconds = integer(0, Number.MAX_SAFE_INTEGER);

const PacketSchema = v.variant("kind", [
  /** `from` stays the node that first asked. `asked` are those that have the request already. */
  v.object({ ...heading, kind: v.literal("request"), hops: Hops, asked: Hosts }),
  /** `asked` are those that the request was passed on to, and `goodFor` how long `servers` may be cached. */
  v.object({
    ...heading,
    kind: v.literal("reply"),
    requestId: Id,
    servers: Hosts,
    asked: Hosts,
    goodFor: Milliseconds,
  }),
  v.object({
    ...heading,
    kind: v.literal("connectionless"),
    stream: Text,
    awaited: v.optional(v.literal(true)),
  }),
  /** In these, `mqid` is the addressee's end of the connection, and `replyTo` the sender's. */
  v.object({ ...heading, kind: v.literal("connect"), replyTo: Mqid, expiresAt: Milliseconds }),
  v.object({ ...heading, kind: v.picklist(["accept", "reject", "broken"]), mqid: Mqid, replyTo: Mqid }),
  v.object({ ...heading, kind: v.literal("connection"), mqid: Mqid, replyTo: Mqid, stream: Text }),
  /** A file stays in its sender's bucket, whose deployment is asked for a link. */
  v.object({ ...heading, kind: v.literal("file-request"), file: Id }),
  v.object({
    ...heading,
    kind: v.literal("file-grant"),
    requestId: Id,
    link: v.optional(v.object({ url: Text, size: Milliseconds, expiresAt: Milliseconds })),
  }),
]);

export type Packet = v.InferOutput<typeof PacketSchema> & {
  /** An earlier try may have stored it. */
  readonly retry?: boolean;
  /** This deployment owes it to its addressee, so no quota here refuses it. */
  readonly promised?: boolean;
};

export type PacketOf<K extends Packet["kind"]> = Packet & { readonly kind: K };

/** A line of JSON, then the stream as it is. */
export function encodePacket(packet: Packet): string {
  const stream = "stream" in packet ? packet.stream : "";
  return `${JSON.stringify({ ...packet, retry: undefined, promised: undefined, stream: undefined })}\n${stream}`;
}

export function decodePacket(text: string): Packet {
  const end = text.includes("\n") ? text.indexOf("\n") : text.length;
  const fields = parseJson(text.slice(0, end)) as object;
  return check(PacketSchema, { ...fields, stream: text.slice(end + 1) }, "the packet");
}

/** Packets between two nodes keep their order within a version. */
export function flowOfPacket({ from, to, version }: Packet): string {
  return flowOf(from, to, version);
}

function asDelivered(triplet: Triplet): Triplet {
  return triplet.type === "FILE" ? { ...triplet, name: harmlessFileName(triplet.name) } : triplet;
}

/** An entry as its queue's server sees it. */
export function messageIn({ id, body }: Entry): Message {
  const attempt = attemptOf(id);
  return { ...messageOf(decodePacket(body)), ...(attempt > 1 && { attempt }) };
}

/** A queued `connect` has the new end as its `replyTo`. */
function messageOf(packet: Packet): Message {
  const { id, version } = packet;
  const from = { host: packet.from, port: WOS_PORT };
  switch (packet.kind) {
    case "request":
      return { kind: "request", id, from, version, hops: packet.hops };
    case "reply":
      return { kind: "reply", id, from, version, requestId: packet.requestId, servers: packet.servers };
    case "connect":
      return { kind: "connection-request", id, from, version, mqid: packet.replyTo };
    case "broken":
      return { kind: "connection", id, from, version, triplets: [], close: "broken" };
    case "connectionless":
    case "connection": {
      const { triplets, close } = parseStream(packet.stream);
      return {
        kind: packet.kind,
        id,
        from,
        version,
        triplets: triplets.map(asDelivered),
        ...(close && { close }),
        ...(packet.kind === "connectionless" && packet.awaited && { awaited: true }),
      };
    }
    default:
      throw new Error(`a ${packet.kind} packet is never queued`);
  }
}
