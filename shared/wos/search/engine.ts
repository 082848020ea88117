/**
 * The Search Engine: the default server of every node's WOSRP request and reply queues. It is part of the
 * layer, so while a queue has no other server it acts on a packet as it arrives, without queueing it.
 */

import { HOUR } from "../../core/limits.ts";
import { consume, isRead } from "../../core/mailbox/index.ts";
import { listPeers } from "../../core/mesh/routes.ts";
import { all } from "../../core/runtime/context.ts";
import { ttlAt } from "../../core/table.ts";
import { isWithin } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { success } from "../codec/rpc.ts";
import { MAX_SERVERS } from "../codec/schemas.ts";
import type { WosContext } from "../context.ts";
import { decodePacket, type PacketOf } from "../network/packet.ts";
import { isHosted, newMessageId, sendIfPossible } from "../network/send.ts";
import { defaultServerFor } from "../queues/default-servers.ts";
import { enqueue, queueMailbox } from "../queues/mailboxes.ts";
import { nameOf, nodeKey, type Queue, type QueueAndRecord, queueOf, readQueue } from "../queues/names.ts";
import { answerCall, callKey, type PendingCall } from "../socket/calls.ts";
import { hostedNodes, recall, remember, serves } from "./warehouse.ts";

type Request = PacketOf<"request">;
type Reply = PacketOf<"reply">;

/** A WOS_FindServers call. It ends when every node that was asked has answered. */
export interface SearchCall extends PendingCall {
  readonly asked?: ReadonlySet<string>;
  readonly answered?: ReadonlySet<string>;
  readonly servers?: ReadonlySet<string>;
}

/** The queue, if an application has replaced the engine on it. */
async function replacedOn(
  context: WosContext,
  node: string,
  type: "request" | "reply",
): Promise<QueueAndRecord | undefined> {
  const seen = await readQueue(context, queueOf(node, type));
  if (defaultServerFor(context.settings, seen.queue)) return seen;
  return (await isRead(queueMailbox(context, seen.queue), seen.record)) ? seen : undefined;
}

export async function receiveRequest(context: WosContext, request: Request): Promise<void> {
  const replaced = await replacedOn(context, request.to, "request");
  await (replaced ? enqueue(context, replaced, request) : answerRequest(context, request));
}

export async function receiveReply(context: WosContext, reply: Reply): Promise<void> {
  const { to: node, requestId: message, from, servers, asked } = reply;
  const search = await context.table.update<SearchCall>(
    callKey({ node, message }),
    { include: { servers, asked, answered: [from] } },
    [["type", "=", "search"]],
  );
  const replaced = search ? undefined : await replacedOn(context, node, "reply");
  if (replaced) return enqueue(context, replaced, reply);
  await noteReply(context, reply);
  if (search && isAnswered(search)) await endSearch(context, search);
}

/** Deals with what an application has left unread in a request or reply queue. Gives the time to look again. */
export async function serveLeftovers(context: WosContext, queue: Queue): Promise<number | undefined> {
  if (queue.type !== "request" && queue.type !== "reply") return undefined;
  await consume(queueMailbox(context, queue), nameOf(queue), async ({ entries }) => {
    for (const packet of entries.map(({ body }) => decodePacket(body))) {
      if (packet.kind === "request") await answerRequest(context, packet);
      if (packet.kind === "reply") await noteReply(context, packet);
    }
    return { finished: entries };
  });
  return context.clock.now();
}

export function isAnswered({ asked = new Set(), answered }: SearchCall): boolean {
  return [...asked].every((node) => answered?.has(node));
}

export function noteReply(context: WosContext, { to, version, servers, goodFor }: Reply): Promise<void> {
  return remember(context, to, version, servers, goodFor);
}

export function endSearch(context: WosContext, search: SearchCall): Promise<void> {
  return answerCall(context, search, success(search.call, { servers: [...(search.servers ?? [])].sort() }));
}

export async function answerRequest(context: WosContext, request: Request): Promise<void> {
  const { id: requestId, from, to, version } = request;
  const [found, cached] = await Promise.all([askAround(context, request), recall(context, to, version)]);
  // Cached servers are passed on with their remaining time, so that two caches cannot keep one alive for ever.
  const hearsay = [...cached].filter(([server]) => !found.servers.includes(server));
  const now = context.clock.now();
  await sendIfPossible(context, {
    kind: "reply",
    id: await newMessageId(context, to),
    from: to,
    to: from,
    version,
    requestId,
    servers: [...found.servers, ...hearsay.map(([server]) => server)].slice(0, MAX_SERVERS),
    asked: found.asked.slice(0, MAX_SERVERS),
    goodFor: Math.max(
      0,
      Math.min(context.settings.warehouseTimeMs, ...hearsay.map(([, until]) => until - now)),
    ),
  });
}

/**
 * Gives the nodes of this deployment that serve the version, and the nodes that the request was passed on to, which
 * reply to its sender themselves. With `quietly` the request is not passed on.
 */
export async function askAround(
  context: WosContext,
  request: Request,
  how?: "quietly",
): Promise<{ servers: string[]; asked: string[] }> {
  const { to: node, version, hops } = request;
  // The node that is named after the domain answers for every node of the deployment, without using up a hop.
  const asksOthers =
    (hops > 0 || node === context.settings.domain) && (how || (await isFirstSight(context, request)));
  const known = asksOthers
    ? (await Promise.all([hostedNodes(context), hops > 0 ? peerNodes(context, request) : []])).flat()
    : [];
  const others = known.filter((other) => other !== node && !request.asked.includes(other));
  const onward = {
    ...request,
    retry: undefined,
    hops: Math.max(0, hops - 1),
    asked: [...new Set([...request.asked, node, ...others, context.settings.domain])].slice(-MAX_SERVERS),
  };

  const servers = (await serves(context, node, version)) ? [node] : [];
  const asked: string[] = [];
  await all(
    others.map(async (to) => {
      if (isHosted(context, to) && !(await replacedOn(context, to, "request"))) {
        if (await serves(context, to, version)) servers.push(to);
      } else if (!how && (await sendIfPossible(context, { ...onward, to }))) {
        asked.push(to);
      }
    }),
  );
  return { servers: servers.sort(), asked };
}

/** Each peer's domain is a node too. The deployment that the request began in knows its own nodes. */
async function peerNodes({ table }: WosContext, { from }: Request): Promise<string[]> {
  return (await listPeers(table))
    .filter(({ domain, wosUrl }) => wosUrl && !isWithin(from, domain))
    .map(({ domain }) => domain);
}

/** A request that comes to a node by a second path is answered again, but not passed on again. */
function isFirstSight(context: WosContext, { id, to }: Request): Promise<boolean> {
  const item = { ...nodeKey(to, `seen#${digest(id)}`), ttl: ttlAt(context.clock.now() + HOUR) };
  return context.table.put(item, [["pk", "absent"]]);
}
