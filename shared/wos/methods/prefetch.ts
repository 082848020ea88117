/** What a send is going to read, so that it can all be read at once. A wrong guess costs only time. */

import { connectionKey } from "../../core/connection/holdings.ts";
import { mailboxKey } from "../../core/mailbox/index.ts";
import { ROUTES_KEY } from "../../core/mesh/routes.ts";
import { ReadCache } from "../../core/runtime/read-cache.ts";
import type { Key } from "../../core/table.ts";
import { replyAddressOf } from "../codec/identifiers.ts";
import type { Triplet } from "../codec/types.ts";
import type { End } from "../connections/ends.ts";
import { isHosted } from "../network/send.ts";
import { mailboxIdOf, mqidKey, type Queue, queueOf, slotsKey } from "../queues/names.ts";
import type { Call } from "./method.ts";

function recordKey(queue: Queue): Key {
  return mailboxKey(mailboxIdOf(queue));
}

function reading(call: Call, keys: readonly Key[]): Call {
  const table = new ReadCache(call.context.table);
  // Whoever needs one of the items hears of a failure.
  table.prefetch(keys).catch(() => {});
  return { ...call, context: { ...call.context, table } };
}

export function prefetchForHost(
  call: Call,
  host: string,
  version: string,
  triplets: readonly Triplet[],
): Call {
  if (!isHosted(call.context, host)) return reading(call, [ROUTES_KEY]);
  const reply = triplets.find(({ type }) => type === "REPLY");
  const mqid = reply && replyAddressOf(reply.name)?.mqid;
  return reading(call, [
    recordKey(queueOf(host, "connectionless", version)),
    ...(mqid
      ? [mqidKey(host, mqid), recordKey(queueOf(host, "connectionless", version, mqid))]
      : [slotsKey(host, version)]),
  ]);
}

/** Only the stored end says where a connection leads, so a Lambda can guess that from its second message on. */
export function prefetchForConnection(call: Call, mqid: string): Call {
  const { context, session, node } = call;
  return reading(call, [
    connectionKey(session.connection),
    mqidKey(node, mqid),
    ...(context.memory.hints.get(`${node} ${mqid}`) ?? []),
  ]);
}

export function rememberConnection({ context }: Call, { queue, mqid, peer, peerMqid = "" }: End): void {
  const { hints } = context.memory;
  const atPeer = [mqidKey(peer, peerMqid), recordKey(queueOf(peer, "connection", queue.version, peerMqid))];
  hints.set(`${queue.node} ${mqid}`, [
    recordKey(queue),
    ...(isHosted(context, peer) ? atPeer : [ROUTES_KEY]),
  ]);
}
