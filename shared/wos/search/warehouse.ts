/** What a node knows: the versions that it serves, who else serves one, and which other nodes there are. */

import { keyKind } from "../../core/keys.ts";
import { DAY } from "../../core/limits.ts";
import { isRead } from "../../core/mailbox/index.ts";
import { AGAIN, all, retryOnConflict } from "../../core/runtime/context.ts";
import { itemsIn, type Key, type Stored, ttlAt } from "../../core/table.ts";
import { digest } from "../../core/values/digest.ts";
import { MAX_SERVERS } from "../codec/schemas.ts";
import type { WosContext } from "../context.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { connectionlessQueues, nodeKey, queueOf, readQueue } from "../queues/names.ts";

const knownNodeKey = keyKind("nodes *", "nobody");
const NODE_REMEMBERED_MS = 30 * DAY;

/** Node names, each with the time until which it may be believed. */
export type KnownServers = ReadonlyMap<string, number>;

interface WarehouseItem extends Stored {
  readonly servers: readonly (readonly [node: string, until: number])[];
  readonly revision: string;
}

function warehouseKey(node: string, version: string): Key {
  return nodeKey(node, `warehouse#${digest(version)}`);
}

export async function serves(context: WosContext, node: string, version: string): Promise<boolean> {
  const launched = context.settings.defaultServers ?? [];
  const offered = launched.filter(({ queueType }) => queueType !== "connection");
  if (offered.some((server) => server.version === version && (server.node ?? node) === node)) return true;
  const [connectionless, requests] = await Promise.all([
    connectionlessQueues(context, node, version),
    readQueue(context, queueOf(node, "connection-request", version)),
  ]);
  const read = await all(
    [...connectionless, requests].map(({ queue, record }) => isRead(queueMailbox(context, queue), record)),
  );
  return read.includes(true);
}

export async function recall(context: WosContext, node: string, version: string): Promise<KnownServers> {
  const item = await context.table.get<WarehouseItem>(warehouseKey(node, version));
  return new Map(item?.servers.filter(([, until]) => until > context.clock.now()));
}

/** Remembers for `ms`, or for the warehouse's own time if that is shorter. */
export async function remember(
  context: WosContext,
  node: string,
  version: string,
  servers: readonly string[],
  ms: number,
): Promise<void> {
  if (servers.length === 0) return;
  const { table, clock, settings } = context;
  const key = warehouseKey(node, version);
  await retryOnConflict<void>(context, "the warehouse", async () => {
    const item = await table.get<WarehouseItem>(key);
    const now = clock.now();
    const known = new Map(item?.servers.filter(([, until]) => until > now));
    for (const server of servers)
      known.set(server, Math.max(known.get(server) ?? 0, now + Math.min(ms, settings.warehouseTimeMs)));
    const stored = await table.put<WarehouseItem>(
      {
        ...key,
        servers: [...known].slice(-MAX_SERVERS),
        revision: context.randomId(),
        ttl: ttlAt(now + settings.warehouseTimeMs),
      },
      [item ? ["revision", "=", item.revision] : ["revision", "absent"]],
    );
    return stored ? undefined : AGAIN;
  });
}

/** A node becomes known to the others of its deployment by registering a server. */
export async function registerNode(context: WosContext, node: string): Promise<void> {
  await context.table.put({ ...knownNodeKey(node), ttl: ttlAt(context.clock.now() + NODE_REMEMBERED_MS) });
}

export async function hostedNodes(context: WosContext): Promise<string[]> {
  const nodes = new Set(context.settings.defaultServers?.flatMap(({ node }) => node ?? []));
  for await (const { sk } of itemsIn(context.table, { pk: knownNodeKey("").pk })) nodes.add(sk);
  return [...nodes];
}
