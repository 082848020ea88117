/**
 * What waits for a peer is held in a mailbox of its own, one per protocol, so it has the same order, quota
 * and lifetime as other held data. The mesh queue only calls the forwarder to it.
 *
 * A flow is what one sender sends to one recipient. When the peer puts a flow off, that flow moves to an
 * overflow mailbox and is retried from there, so that the outbox goes on for everyone else.
 */

import { FORMAT_VERSION, MINUTE, SECOND } from "../limits.ts";
import {
  hasAllowance,
  hasUnanswered,
  isWithin,
  limitOf,
  type Mailbox,
  type MailboxRecord,
  type Outlet,
  readRecords,
} from "../mailbox/index.ts";
import type { Api, Ports } from "../ports.ts";
import type { Context } from "../runtime/context.ts";
import { digest } from "../values/digest.ts";

export const OUTBOX = "o";
/** An outbox is checked this often, in case a call to the forwarder is lost or a removed peer comes back. */
const CALL_AGAIN_MS = 5 * MINUTE;

/** An entry that is not durable is dropped when its peer is down, and waits behind others for this long. */
export const PLAIN_WAITS_MS = 30 * SECOND;

export interface OutboxRef {
  readonly api: Api;
  readonly peer: string;
  /** Present for the overflow of one flow. */
  readonly flow?: string;
}

/** The name of a flow. Entries with the same `parts` keep their order. */
export function flowOf(...parts: readonly string[]): string {
  return digest(...parts);
}

export function outboxName({ api, peer, flow }: OutboxRef): string {
  return flow ? `${api} ${peer} ${flow}` : `${api} ${peer}`;
}

export function outboxNamed(name: string): OutboxRef {
  const [api, peer = "", flow] = name.split(" ");
  return { api: api as Api, peer, flow };
}

export function outboxId(ref: OutboxRef): string {
  return OUTBOX + digest(outboxName(ref));
}

export function outbox(context: Context, id: string): Mailbox {
  return { context, id, lane: "main", outlet };
}

/** The records of the flows' overflow mailboxes, for those that have something waiting. */
export async function readOverflows(
  { table }: Ports,
  ref: OutboxRef,
  flows: Iterable<string>,
): Promise<Map<string, MailboxRecord>> {
  const distinct = [...new Set(flows)];
  const records = await readRecords(
    table,
    distinct.map((flow) => outboxId({ ...ref, flow })),
  );
  const pairs = records.map((record, index) => [distinct[index] ?? "", record] as const);
  return new Map(pairs.filter(([, { main }]) => hasUnanswered(main)));
}

/**
 * Why a flow can take no more, if so. An entry that has been accepted cannot be refused when it later moves to an
 * overflow, so the overflow's limits are checked here, before it is accepted.
 */
export async function refusalOfFlow(
  context: Context,
  ref: OutboxRef,
  flow: string,
  payer: string,
): Promise<"full" | "over-allowance" | undefined> {
  const [overflows, isAllowed] = await Promise.all([
    readOverflows(context, ref, [flow]),
    hasAllowance(context, payer),
  ]);
  const { count = 0, bytes = 0 } = overflows.get(flow)?.main ?? {};
  if (!isWithin({ count: count + 1, bytes }, limitOf(context.settings))) return "full";
  return isAllowed ? undefined : "over-allowance";
}

export function callForwarder(ports: Ports, { api, peer, flow }: OutboxRef, seconds = 0): Promise<void> {
  return ports.meshQueue.send(JSON.stringify({ v: FORMAT_VERSION, api, peer, flow }), seconds);
}

function noSocket(): never {
  throw new Error("an outbox's reader has no socket");
}

const outlet: Outlet = {
  deliver: noSocket,
  lost: noSocket,

  async unattended({ context }, { name = "" }) {
    await callForwarder(context, outboxNamed(name));
    return context.clock.now() + CALL_AGAIN_MS;
  },
};
