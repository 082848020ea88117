/**
 * A mark is an item that says that entries have been stored, so that their sender's repeat is not stored again. If a
 * crash comes before the mark is written, SQS's own deduplication drops a repeat for five minutes.
 */

import { keyKind } from "../../keys.ts";
import { DAY } from "../../limits.ts";
import type { Ports } from "../../ports.ts";
import { all } from "../../runtime/context.ts";
import { type Stored, ttlAt } from "../../table.ts";
import type { Mailbox } from "../mailbox.ts";

/** A repeat that comes later still has its id, by which the recipient can drop it. */
export const REMEMBERED_FOR_MS = 7 * DAY;

/** How long a repeat gives an earlier try to finish, before taking it for dead. */
const PATIENCE = { polls: 10, ms: 200 };

const markKey = keyKind("mailbox#* receipt#*", { stays: "a week, as digests, to drop repeats" });

interface StoredMark extends Stored {
  readonly ids: readonly string[];
}

/**
 * `last` writes one mark under the last id, for a sender who only ever repeats the end of what it sent.
 * `each` writes a mark for every id, for a sender who may repeat any part.
 */
export async function rememberStored(
  { context, id }: Mailbox,
  ids: readonly string[],
  how: "last" | "each",
): Promise<void> {
  const groups = how === "last" ? [ids] : ids.map((each) => [each]);
  await all(groups.map((group) => context.table.put(markFor(context, id, group))));
}

/** Marks an entry that is posted without being stored. Only the first caller gets true, and may post it. */
export function claimOnce(ports: Ports, mailbox: string, id: string): Promise<boolean> {
  return ports.table.put(markFor(ports, mailbox, [id]), [["pk", "absent"]]);
}

export function markFor(ports: Ports, mailbox: string, ids: readonly string[]): StoredMark {
  return {
    ...markKey(mailbox, ids.at(-1) ?? ""),
    ids,
    ttl: ttlAt(ports.clock.now() + REMEMBERED_FOR_MS),
  };
}

/** Whether an earlier try, which may still be running, soon has marks for all of `ids`. */
export async function becomesHeld(mailbox: Mailbox, ids: readonly string[]): Promise<boolean> {
  for (let poll = 0; poll < PATIENCE.polls; poll++) {
    await mailbox.context.clock.sleep(PATIENCE.ms);
    const held = await alreadyHeld(mailbox, ids);
    if (ids.every((id) => held.has(id))) return true;
  }
  return false;
}

/** Those of `ids` that are known to have been stored. */
export async function alreadyHeld({ context, id }: Mailbox, ids: readonly string[]): Promise<Set<string>> {
  if (ids.length === 0) return new Set();
  const marks = await context.table.getMany<StoredMark>(ids.map((each) => markKey(id, each)));
  return new Set(marks.flatMap((mark) => mark?.ids ?? []));
}
