/**
 * When a connection's client was last heard from. The gateway cannot tell: posts to a client that has vanished succeed,
 * and keep its socket from timing out. It is noted only for the connections that may have to make room for another.
 */

import { MINUTE } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { connectionKey, type HoldingsRecord } from "./holdings.ts";

/** An instance writes no more often than this for one connection, however much its client says. */
const NOTE_EVERY_MS = 4 * MINUTE;
/** The gateway closes an idle socket after as long. */
const SILENT_AFTER_MS = 10 * MINUTE;

export async function noteHeard({ table, clock, memory }: Ports, connection: string): Promise<void> {
  const heardAt = clock.now();
  if (heardAt < (memory.heard.get(connection) ?? -Infinity) + NOTE_EVERY_MS) return;
  // An answer may be handled after its socket's `$disconnect`, and must not bring the record back.
  await table.update(connectionKey(connection), { set: { heardAt } }, [["refs", "present"]]);
  memory.heard.set(connection, heardAt);
}

/** Those of whose clients nothing has been noted for ten minutes. */
export async function silentAmong<T extends { readonly connection: string }>(
  { table, clock }: Ports,
  candidates: readonly T[],
): Promise<T[]> {
  if (candidates.length === 0) return [];
  const records = await table.getMany<HoldingsRecord>(
    candidates.map(({ connection }) => connectionKey(connection)),
  );
  return candidates.filter((_, index) => (records[index]?.heardAt ?? 0) + SILENT_AFTER_MS <= clock.now());
}
