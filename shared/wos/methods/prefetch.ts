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
import type { MethodCall } from "./method.ts";

function recordKey(queue: Queue): Key {
  return mailboxKey(mailboxIdOf(queue));
}

function withPrefetched(call: MethodCall, keys: readonly Key[]): MethodCall {
  const table = new ReadCache(call.context.table);
  // If the prefetch fails, the read that needs the item throws.
  table.prefetch(keys).catch(() => {});
  return { ...call, context: { ...call.context, table } };
}

export function prefetchForHost(
  call: MethodCall,
  host: string,
  version: string,
  triplets: readonly Triplet[],
): MethodCall {
  if (!isHosted(call.context, host)) return withPrefetched(call, [ROUTES_KEY]);
  const reply = triplets.find(({ type }) => type === "REPLY");
  const mqid = reply && replyAddressOf(reply.name)?.mqid;
  return withPrefetched(call, [
    recordKey(queueOf(host, "connectionless", version)),
    ...(mqid
      ? [mqidKey(host, mqid), recordKey(queueOf(host, "connectionless", version, mqid))]
      : [slotsKey(host, version)]),
  ]);
}

/** The peer's keys are known only from the stored end, so they are prefetched from a Lambda's second send on. */
export function prefetchForConnection(call: MethodCall, mqid: string): MethodCall {
  const { context, session, node } = call;
  return withPrefetched(call, [
    connectionKey(session.connection),
    mqidKey(node, mqid),
    ...(context.memory.hints.get(`${node} ${mqid}`) ?? []),
  ]);
}

export function rememberConnection({ context }: MethodCall, { queue, mqid, peer, peerMqid = "" }: End): void {
  const { hints } = context.memory;
  const atPeer = [mqidKey(peer, peerMqid), recordKey(queueOf(peer, "connection", queue.version, peerMqid))];
  hints.set(`${queue.node} ${mqid}`, [
    recordKey(queue),
    ...(isHosted(context, peer) ? atPeer : [ROUTES_KEY]),
  ]);
}
