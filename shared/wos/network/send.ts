/** The way from one node to another. Every packet passes through here, whoever made it. */

import { readMailbox } from "../../core/mailbox/index.ts";
import { outbox, outboxId, outboxName, PLAIN_WAITS_MS, refusalOfFlow } from "../../core/mesh/outbox.ts";
import { listPeers, routeToNode } from "../../core/mesh/routes.ts";
import { isWithin } from "../../core/values/address.ts";
import { WosError } from "../codec/error.ts";
import { formatMessageId, NO_QUEUE } from "../codec/identifiers.ts";
import type { WosContext } from "../context.ts";
import { entryIdOf, holdPacket } from "../queues/mailboxes.ts";
import { newTimestamp } from "../queues/names.ts";
import { flowOfPacket, type Packet } from "./packet.ts";

export function isHosted({ settings }: WosContext, node: string): boolean {
  return isWithin(node, settings.domain);
}

export async function newMessageId(
  context: WosContext,
  node: string,
  mqid: string = NO_QUEUE,
): Promise<string> {
  return formatMessageId(node, mqid, await newTimestamp(context));
}

/** Resolves once the packet is stored or acted on. Throws a `WosError` if it is refused. */
export async function send(context: WosContext, packet: Packet): Promise<void> {
  const { kind, id, from, to } = packet;
  context.log.debug("relayed", {
    ids: [entryIdOf(id)],
    key: id,
    kind,
    originator: from,
    recipient: to,
  });
  if (isHosted(context, packet.to)) return context.dispatch(context, packet);
  const peer = routeToNode(await listPeers(context.table), packet.to);
  if (!peer?.wosUrl) throw new WosError("no-route", `there is no route to ${packet.to}`);

  const ref = { api: "wos", peer: peer.domain } as const;
  const mailbox = outbox(context, outboxId(ref));
  const lapsesAt = isPerishable(packet) ? context.clock.now() + PLAIN_WAITS_MS : undefined;
  const overQuota = packet.kind === "broken" || packet.promised;
  const [record, refusal] = await Promise.all([
    readMailbox(mailbox),
    overQuota || isPerishable(packet)
      ? undefined
      : refusalOfFlow(context, ref, flowOfPacket(packet), packet.from),
  ]);
  await holdPacket(mailbox, record, packet, {
    name: outboxName(ref),
    description: `the queue for ${peer.domain}`,
    // One outbox takes a message's shares for several nodes, and in a routing loop the same one again.
    id: entryIdOf(`${packet.id} ${packet.to} ${packet.relays ?? 0}`),
    refusal,
    expiresAt: packet.kind === "connect" ? packet.expiresAt : lapsesAt,
    overQuota,
  });
}

/** Whether the packet is dropped when a peer is down, because its sender has a timeout. Others are retried. */
export function isPerishable({ kind }: Packet): boolean {
  return kind === "request" || kind === "reply" || kind === "file-request" || kind === "file-grant";
}

/** Sends a packet that the layer made itself. A refusal is only logged, since no caller is waiting. */
export async function sendIfPossible(context: WosContext, packet: Packet): Promise<boolean> {
  try {
    await send(context, packet);
    return true;
  } catch (error) {
    if (!(error instanceof WosError)) throw error;
    context.log.warn("a packet was refused", { kind: packet.kind, to: packet.to, reason: error.reason });
    return false;
  }
}
