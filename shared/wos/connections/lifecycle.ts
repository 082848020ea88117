/** What the layer does for connections by itself: on a packet from the peer, and as time passes. */

import { removeHolding } from "../../core/connection/holdings.ts";
import { DAY, HANDLER_TIMEOUT_MS, MINUTE } from "../../core/limits.ts";
import { readMailbox } from "../../core/mailbox/mailbox.ts";
import { dismissReader } from "../../core/mailbox/reading/pull.ts";
import { isRead, leaveMailbox } from "../../core/mailbox/reading/readers.ts";
import { discardMailbox } from "../../core/mailbox/upkeep/purge.ts";
import type { Context } from "../../core/runtime/context.ts";
import { arm, type Timer } from "../../core/runtime/deadlines.ts";
import { ttlAt } from "../../core/table.ts";
import { success } from "../codec/rpc.ts";
import { parseStream } from "../codec/stream.ts";
import type { PacketOf } from "../network/packet.ts";
import { newMessageId, sendIfPossible } from "../network/send.ts";
import { enqueue, entryIdOf, queueMailbox } from "../queues/mailboxes.ts";
import { look, mqidKey, newTimestamp, type Queue, queueOf } from "../queues/names.ts";
import { answerCall, callKey, type PendingCall } from "../socket/calls.ts";
import { advance, amend, type End, type EndRef, markRemoved, readEnd, refOf } from "./ends.ts";
import type { Event } from "./handshake.ts";

/** How soon a connection is found broken when its server's `$disconnect` never comes. */
const CHECK_EVERY_MS = 10 * MINUTE;
/** Only for an end whose creator died before it had armed a timer. */
const UNANSWERED_KEPT_MS = DAY;

export interface ConnectionTimer extends Timer, EndRef {
  readonly type: "connection";
  /** One such timer follows another for as long as the end exists. */
  readonly repeats?: boolean;
}

export interface SetupCall extends PendingCall {
  readonly mqid: string;
}

export async function createEnd(context: Context, fields: Omit<End, "pk" | "sk">): Promise<End> {
  const end: End = {
    ...mqidKey(fields.queue.node, fields.mqid),
    ...fields,
    ttl: ttlAt(fields.answerBy + UNANSWERED_KEPT_MS),
  };
  await context.table.put(end);
  await arm<ConnectionTimer>(context, {
    type: "connection",
    ...refOf(end),
    due: end.answerBy,
    repeats: true,
  });
  return end;
}

export async function receiveConnect(context: Context, packet: PacketOf<"connect">): Promise<void> {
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
  const requests = await look(context, queueOf(to, "connection-request", version));
  // The request's expiry is what withdraws it from the queue.
  await enqueue(context, requests, { ...packet, replyTo: end.mqid }, { expiresAt });
}

type OnConnection = PacketOf<"accept" | "reject" | "broken" | "connection">;

export async function receiveOnConnection(context: Context, packet: OnConnection): Promise<void> {
  const { kind, from, to, mqid, replyTo } = packet;
  const close = kind === "connection" ? parseStream(packet.stream).close : undefined;
  const event: Event = `receive-${kind === "connection" ? (close ?? "data") : kind}`;
  const isLast = kind === "broken" || close !== undefined;
  const entry = entryIdOf(packet.id);
  const queue = queueOf(to, "connection", packet.version, mqid);
  const [known, seen] = await Promise.all([readEnd(context, { node: to, mqid }), look(context, queue)]);

  // An MQID is no secret, so the packet must also come from this connection's own peer.
  const isPeer =
    known?.peer === from && (known.peerMqid ?? replyTo) === replyTo && known.queue.version === packet.version;
  const isLate = known?.state === "calling" && known.answerBy <= context.clock.now();
  const moved =
    known && isPeer && !isLate
      ? await advance(context, known, event, () => ({
          ...(kind === "accept" && { peerMqid: replyTo, ttl: undefined }),
          ...(isLast && { last: entry, lastRead: undefined }),
        }))
      : undefined;

  if (!moved?.allowed) {
    const isOurs =
      moved?.end.peerMqid === replyTo && moved.end.state !== "abandoned" && moved.end.state !== "removed";
    if (!isOurs && (kind === "accept" || event === "receive-data" || event === "receive-request")) {
      const id = await newMessageId(context, to, mqid);
      await sendIfPossible(context, {
        kind: "broken",
        id,
        from: to,
        to: from,
        version: packet.version,
        mqid: replyTo,
        replyTo: mqid,
      });
    }
    return;
  }
  const { end } = moved;
  if (kind === "accept" || kind === "reject") {
    await answerSetup(context, end);
    if (kind === "reject") await removeEnd(context, end);
  } else if (!isLast || end.last === entry) {
    await enqueue(context, seen, packet, { overQuota: isLast });
  }
}

/** Tells the caller of WOSP_SetupConnection how it went, if it has not been told. */
async function answerSetup(context: Context, end: End): Promise<void> {
  const pending = await context.table.get<SetupCall>(callKey({ node: end.queue.node, message: end.request }));
  if (pending?.type !== "setup" || pending.mqid !== end.mqid) return;
  const isUp = end.peerMqid !== undefined && end.state !== "abandoned" && end.state !== "removed";
  await answerCall(context, pending, success(pending.call, isUp ? { mqid: end.mqid } : null));
}

export async function expireSetup(context: Context, node: string, pending: SetupCall): Promise<void> {
  const known = await readEnd(context, { node, mqid: pending.mqid });
  if (!known) return answerCall(context, pending, success(pending.call, null));
  await answerSetup(context, known.state === "calling" ? await abandon(context, known, "calling") : known);
}

/** Gives up an end, provided that it is still in `state`, and tells the peer. */
export async function abandon(context: Context, known: End, state: End["state"]): Promise<End> {
  const notice =
    state === "ringing" ? "reject" : state === "calling" || state === "closed" ? undefined : "broken";
  const key = { pk: known.pk, sk: known.sk };
  const moved = await context.table.update<End>(key, { set: { state: "abandoned", notice } }, [
    ["state", "=", state],
  ]);
  const end = moved ?? (await readEnd(context, refOf(known))) ?? known;
  if (end.state === "abandoned") await removeEnd(context, end);
  return end;
}

/** Removes an end and its queue. Every step can be repeated, and the last marks it done. */
export async function removeEnd(context: Context, end: End): Promise<void> {
  const { queue, mqid, peer, peerMqid, notice } = end;
  if (notice && peerMqid) {
    // The id is the same each time, so that a repeated notice is the same entry.
    const id = `${queue.node}:${mqid}:${notice}`;
    await sendIfPossible(context, {
      kind: notice,
      id,
      from: queue.node,
      to: peer,
      version: queue.version,
      mqid: peerMqid,
      replyTo: mqid,
    });
  }
  const mailbox = queueMailbox(context, queue);
  const { epoch, connection = "" } = await readMailbox(mailbox);
  if (epoch) await dismissReader(mailbox, epoch);
  await discardMailbox(mailbox);
  if (epoch) {
    await removeHolding(context, connection, { ref: mqid, subject: mailbox.id, epoch });
    await leaveMailbox(mailbox, epoch);
  }
  await markRemoved(context, end);
}

/** Notes that the server has acknowledged `entries`, and removes the end if nothing more can come. */
export async function noteRead(context: Context, known: End, entries: readonly string[]): Promise<boolean> {
  const readsLast = known.last !== undefined && entries.includes(known.last);
  const end = readsLast ? await amend(context, known, { lastRead: true }) : known;
  if (end?.state !== "closed" || !end.lastRead) return false;
  await removeEnd(context, end);
  return true;
}

/** The connection has lost its server, and breaks unless it gets another within `graceMs`. */
export async function awaitNextServer(context: Context, queue: Queue, graceMs?: number): Promise<void> {
  const end = await readEnd(context, { node: queue.node, mqid: String(queue.slot) });
  if (!end || end.state === "removed") return;
  const { resumeWithinMs } = context.settings;
  const breaksAt = context.clock.now() + Math.min(graceMs ?? resumeWithinMs, resumeWithinMs);
  await amend(context, end, { breaksAt });
  await arm<ConnectionTimer>(context, { type: "connection", ...refOf(end), due: breaksAt });
}

export async function onConnectionTimer(context: Context, timer: ConnectionTimer): Promise<void> {
  const end = await readEnd(context, timer);
  if (!end || end.state === "removed") return;
  await inspect(context, end);
  if (!timer.repeats || (await readEnd(context, timer))?.state === "removed") return;
  const now = context.clock.now();
  await arm(context, {
    ...timer,
    due: now + (now < end.answerBy + HANDLER_TIMEOUT_MS ? MINUTE : CHECK_EVERY_MS),
  });
}

async function inspect(context: Context, end: End): Promise<void> {
  const now = context.clock.now();
  if (end.state === "abandoned" || (end.state === "closed" && end.lastRead)) return removeEnd(context, end);
  if (end.state === "calling" || end.state === "ringing") {
    if (end.answerBy <= now) await answerSetup(context, await abandon(context, end, end.state));
    return;
  }
  const mailbox = queueMailbox(context, end.queue);
  const record = await readMailbox(mailbox);
  if (record.reader) {
    if (!(await isRead(mailbox, record))) await mailbox.outlet.lost(mailbox, record);
  } else if (end.breaksAt === undefined) {
    await awaitNextServer(context, end.queue);
  } else if (end.breaksAt <= now) {
    await abandon(context, end, end.state);
  }
}
