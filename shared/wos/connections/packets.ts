/** What the layer does for a connection when a packet comes from the peer. */

import { parseStream } from "../codec/stream.ts";
import type { WosContext } from "../context.ts";
import type { PacketOf } from "../network/packet.ts";
import { newMessageId, sendIfPossible } from "../network/send.ts";
import { enqueue, entryIdOf } from "../queues/mailboxes.ts";
import { newTimestamp, queueOf, readQueue } from "../queues/names.ts";
import { advance, type End, readEnd } from "./ends.ts";
import { type Event, hasEnded } from "./handshake.ts";
import { answerSetup, createEnd, removeEnd } from "./lifecycle.ts";

type OnConnection = PacketOf<"accept" | "reject" | "broken" | "connection">;

/** After one of these the peer sends nothing more. */
const FINAL_EVENTS: readonly Event[] = ["receive-broken", "receive-request", "receive-acknowledge"];
/** After one of these the peer waits to hear from this end. */
const AWAITING_ANSWER: readonly Event[] = ["receive-accept", "receive-data", "receive-request"];

export async function receiveConnect(context: WosContext, packet: PacketOf<"connect">): Promise<void> {
  const { id, from, to, version, replyTo, expiresAt } = packet;
  if (expiresAt <= context.clock.now()) return;
  const mqid = await newTimestamp(context);
  const queue = queueOf(to, "connection", version, mqid);
  const end = await createEnd(context, {
    queue,
    mqid,
    state: "ringing",
    peer: from,
    peerMqid: replyTo,
    request: id,
    answerBy: expiresAt,
  });
  const requests = await readQueue(context, queueOf(to, "connection-request", version));
  // The request's expiry is what withdraws it from the queue.
  await enqueue(context, requests, { ...packet, replyTo: end.mqid }, { expiresAt });
}

export async function receiveOnConnection(context: WosContext, packet: OnConnection): Promise<void> {
  const { to: node, mqid, version, replyTo } = packet;
  const event = eventOf(packet);
  const isLast = FINAL_EVENTS.includes(event);
  const entry = entryIdOf(packet.id);
  const [known, seen] = await Promise.all([
    readEnd(context, { node, mqid }),
    readQueue(context, queueOf(node, "connection", version, mqid)),
  ]);
  if (!known || !isExpected(known, packet, context.clock.now())) return replyBroken(context, packet);

  const { end, allowed } = await advance(context, known, event, () => ({
    ...(event === "receive-accept" && { peerMqid: replyTo, ttl: undefined }),
    ...(isLast && { last: entry, lastRead: undefined }),
  }));
  if (!allowed) {
    // On a live connection, a packet that the state does not allow is a repeat, and is ignored.
    if (end.peerMqid !== replyTo || hasEnded(end.state)) await replyBroken(context, packet);
  } else if (event === "receive-accept" || event === "receive-reject") {
    await answerSetup(context, end);
    if (event === "receive-reject") await removeEnd(context, end);
  } else if (!isLast || end.last === entry) {
    await enqueue(context, seen, packet, { overQuota: isLast });
  }
}

function eventOf(packet: OnConnection): Event {
  return `receive-${packet.kind === "connection" ? (parseStream(packet.stream).close ?? "data") : packet.kind}`;
}

/** An MQID is no secret, so the packet must come from this connection's own peer, and in time. */
function isExpected(end: End, { from, replyTo, version }: OnConnection, now: number): boolean {
  const isFromPeer =
    end.peer === from && (end.peerMqid ?? replyTo) === replyTo && end.queue.version === version;
  const isLate = end.state === "calling" && end.answerBy <= now;
  return isFromPeer && !isLate;
}

/** Tells a sender who would otherwise wait in vain that there is no such connection. */
async function replyBroken(context: WosContext, packet: OnConnection): Promise<void> {
  if (!AWAITING_ANSWER.includes(eventOf(packet))) return;
  const { from, to, version, mqid, replyTo } = packet;
  const id = await newMessageId(context, to, mqid);
  await sendIfPossible(context, {
    kind: "broken",
    id,
    from: to,
    to: from,
    version,
    mqid: replyTo,
    replyTo: mqid,
  });
}
