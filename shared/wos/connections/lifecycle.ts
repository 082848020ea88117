/** Creating and removing a connection's ends, and what the layer does for them as time passes. */

import { removeHolding } from "../../core/connection/holdings.ts";
import { DAY, HANDLER_TIMEOUT_MS, MINUTE } from "../../core/limits.ts";
import {
  discardMailbox,
  dismissReader,
  isRead,
  leaveMailbox,
  readMailbox,
} from "../../core/mailbox/index.ts";
import { arm, type Timer } from "../../core/runtime/deadlines.ts";
import { ttlAt } from "../../core/table.ts";
import { success } from "../codec/rpc.ts";
import type { WosContext } from "../context.ts";
import { sendIfPossible } from "../network/send.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { mqidKey, type Queue } from "../queues/names.ts";
import { answerCall, callKey, type PendingCall } from "../socket/calls.ts";
import { amend, type End, type EndRef, markRemoved, readEnd, refOf } from "./ends.ts";
import { hasEnded } from "./handshake.ts";

/** How soon a connection is found broken when its server's `$disconnect` never comes. */
const CHECK_EVERY_MS = 10 * MINUTE;
/** This TTL only matters for an end whose creator died before it had armed a timer. */
const UNANSWERED_KEPT_MS = DAY;

export interface ConnectionTimer extends Timer, EndRef {
  readonly type: "connection";
  /** One such timer follows another for as long as the end exists. */
  readonly repeats?: boolean;
}

export interface SetupCall extends PendingCall {
  readonly mqid: string;
}

export async function createEnd(context: WosContext, fields: Omit<End, "pk" | "sk">): Promise<End> {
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

/** Tells the caller of WOSP_SetupConnection how it went, if it has not been told. */
export async function answerSetup(context: WosContext, end: End): Promise<void> {
  const pending = await context.table.get<SetupCall>(callKey({ node: end.queue.node, message: end.request }));
  if (pending?.type !== "setup" || pending.mqid !== end.mqid) return;
  const isUp = end.peerMqid !== undefined && !hasEnded(end.state);
  await answerCall(context, pending, success(pending.call, isUp ? { mqid: end.mqid } : null));
}

export async function expireSetup(context: WosContext, node: string, pending: SetupCall): Promise<void> {
  const known = await readEnd(context, { node, mqid: pending.mqid });
  if (!known) return answerCall(context, pending, success(pending.call, null));
  await answerSetup(context, known.state === "calling" ? await abandon(context, known, "calling") : known);
}

/** The packet that tells the peer that an end in this state is given up. A peer with no open end needs none. */
function packetOwedIn(state: End["state"]): End["notice"] {
  if (state === "ringing") return "reject";
  return state === "calling" || state === "closed" ? undefined : "broken";
}

/** Gives up an end, provided that it is still in `state`, and tells the peer. */
export async function abandon(context: WosContext, known: End, state: End["state"]): Promise<End> {
  const notice = packetOwedIn(state);
  const key = { pk: known.pk, sk: known.sk };
  const moved = await context.table.update<End>(key, { set: { state: "abandoned", notice } }, [
    ["state", "=", state],
  ]);
  const end = moved ?? (await readEnd(context, refOf(known))) ?? known;
  if (end.state === "abandoned") await removeEnd(context, end);
  return end;
}

/** Removes an end and its queue. Every step can be repeated, and the last marks it done. */
export async function removeEnd(context: WosContext, end: End): Promise<void> {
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

/** A packet that was under way while its end was removed makes the queue anew. True if that was so. */
export async function discardIfRemoved(context: WosContext, queue: Queue): Promise<boolean> {
  const end = await readEnd(context, { node: queue.node, mqid: String(queue.slot) });
  if (end && end.state !== "removed") return false;
  await discardMailbox(queueMailbox(context, queue));
  return true;
}

/** Notes that the server has acknowledged `entries`, and removes the end if nothing more can come. */
export async function noteRead(
  context: WosContext,
  known: End,
  entries: readonly string[],
): Promise<boolean> {
  const readsLast = known.last !== undefined && entries.includes(known.last);
  const end = readsLast ? await amend(context, known, { lastRead: true }) : known;
  if (end?.state !== "closed" || !end.lastRead) return false;
  await removeEnd(context, end);
  return true;
}

/** The connection has lost its server, and breaks unless it gets another within `graceMs`. */
export async function awaitNextServer(context: WosContext, queue: Queue, graceMs?: number): Promise<void> {
  const end = await readEnd(context, { node: queue.node, mqid: String(queue.slot) });
  if (!end || end.state === "removed") return;
  const { resumeWithinMs } = context.settings;
  const breaksAt = context.clock.now() + Math.min(graceMs ?? resumeWithinMs, resumeWithinMs);
  await amend(context, end, { breaksAt });
  await arm<ConnectionTimer>(context, { type: "connection", ...refOf(end), due: breaksAt });
}

export async function onConnectionTimer(context: WosContext, timer: ConnectionTimer): Promise<void> {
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

async function inspect(context: WosContext, end: End): Promise<void> {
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
