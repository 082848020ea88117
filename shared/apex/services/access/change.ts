/** Changing one of an owner's access entries. */

import { noteSubaddress } from "../../../core/identity/belongings.ts";
import type { Table } from "../../../core/table.ts";
import { byteLength, quote } from "../../../core/values/text.ts";
import type { AccessEntry } from "../../codec/access.ts";
import { ApexError } from "../../codec/error.ts";
import { type AccessRecord, accessKey } from "../../rights/entries.ts";

/** The entries are kept small, because every datagram for their owner pays to read them. */
const MAX_BYTES = 32 * 1024;
const ACTION = /^[\w.-]{1,64}:[\w.-]{1,64}$/;
const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;

export function checkActions(actions: readonly string[]): void {
  if (actions.length === 0) throw new ApexError(501, "actions is empty; all:none stands for no permission");
  const stray = actions.find((action) => !ACTION.test(action));
  if (stray)
    throw new ApexError(501, `the action ${quote(stray)} must be service:operation, such as core:data`);
}

function instantOf(lastUpdate: string | undefined): number | undefined {
  if (lastUpdate === undefined) return undefined;
  const instant = TIMESTAMP.test(lastUpdate) ? Date.parse(lastUpdate) : Number.NaN;
  if (Number.isNaN(instant))
    throw new ApexError(501, `lastUpdate must be an RFC 3339 time, not ${quote(lastUpdate)}`);
  return instant;
}

/**
 * RFC 3341 section 4.4, steps 4 to 9, for an entry whose owner and actor are canonical. Gives the entry as
 * it now is, or nothing if another of the owner's entries changed meanwhile and it must be tried again.
 */
export async function setEntry(
  table: Table,
  entry: AccessEntry,
  now: number,
  changedBy: string,
): Promise<AccessEntry | undefined> {
  const { owner, actor, actions } = entry;
  if (actions) checkActions(actions);
  const record = await table.get<AccessRecord>(accessKey(owner));
  const { rules = [], changedAt: before } = record ?? {};
  const present = rules.find((rule) => rule.actor === actor);
  if (record?.changedBy === changedBy)
    return { owner, actor, actions, lastUpdate: present?.lastUpdate ?? entry.lastUpdate };
  if (instantOf(entry.lastUpdate) !== instantOf(present?.lastUpdate)) {
    const why = present
      ? "the entry exists, and lastUpdate is not its own"
      : "there is no such entry, so lastUpdate must be absent";
    throw new ApexError(555, why);
  }

  const changedAt = Math.max(now, (before ?? 0) + 1);
  const lastUpdate = actions ? new Date(changedAt).toISOString() : present?.lastUpdate;
  const next = rules.filter((rule) => rule !== present);
  if (actions && lastUpdate) next.push({ actor, actions, lastUpdate });
  if (byteLength(JSON.stringify(next)) > MAX_BYTES) {
    throw new ApexError(554, `the access entries of ${owner} would be past the limit of ${MAX_BYTES} bytes`);
  }
  await noteSubaddress(table, "access", owner);
  const written = await table.put<AccessRecord>({ ...accessKey(owner), rules: next, changedAt, changedBy }, [
    before === undefined ? ["changedAt", "absent"] : ["changedAt", "=", before],
  ]);
  return written ? { owner, actor, actions, lastUpdate } : undefined;
}
