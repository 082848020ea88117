/** Changing one of an owner's access entries. */

import type { Table } from "../../../core/table.ts";
import { quote } from "../../../core/values/text.ts";
import type { AccessEntry } from "../../codec/access.ts";
import { ApexError } from "../../codec/error.ts";
import { type Rewrite, rewriteEntries, type StoredRule } from "../../rights/entries.ts";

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
  rewrite: Omit<Rewrite, "owner">,
): Promise<AccessEntry | undefined> {
  const { owner, actor, actions } = entry;
  if (actions) checkActions(actions);
  const ownIn = (rules: readonly StoredRule[]): StoredRule | undefined =>
    rules.find((rule) => rule.actor === actor);
  const after = await rewriteEntries(table, { ...rewrite, owner }, (rules, lastUpdate) => {
    const present = ownIn(rules);
    if (instantOf(entry.lastUpdate) !== instantOf(present?.lastUpdate)) {
      const why = present
        ? "the entry exists, and lastUpdate is not its own"
        : "there is no such entry, so lastUpdate must be absent";
      throw new ApexError(555, why);
    }
    return [
      ...rules.filter((rule) => rule !== present),
      ...(actions ? [{ actor, actions, lastUpdate }] : []),
    ];
  });
  return after && { owner, actor, actions, lastUpdate: ownIn(after)?.lastUpdate ?? entry.lastUpdate };
}
