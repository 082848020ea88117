/** Where an owner's access entries are stored, reading them for a decision, and rewriting them. They are one item. */

import { noteSubaddress } from "../../core/identity/belongings.ts";
import { keyKind } from "../../core/keys.ts";
import { type Peer, ROUTES_KEY, type RoutesRecord } from "../../core/mesh/routes.ts";
import { is, type Key, type Stored, type Table } from "../../core/table.ts";
import { baseOf } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { byteLength } from "../../core/values/text.ts";
import { ApexError } from "../codec/error.ts";
import type { GuardedEndpoint, Rule } from "./guarded.ts";

export interface StoredRule extends Rule {
  readonly lastUpdate: string;
}

export interface AccessRecord extends Stored {
  readonly rules?: readonly StoredRule[];
  /** The time of the latest change, in epoch milliseconds, and different for each. */
  readonly changedAt?: number;
  /** Tells a write that was retried underneath from somebody else's. */
  readonly changedBy?: string;
  /** For a topic's entries: which topic of that name they are for. An item of format 2 may lack it, and is the present one's. */
  readonly incarnation?: string;
}

/** The entries are kept small, because every datagram for their owner pays to read them. */
const MAX_BYTES = 32 * 1024;

const entriesKey = keyKind("access#* entries", {
  erased: "by name and through the belongings",
  stays: "in others' entries, which are theirs to change",
});

export function accessKey(owner: string): Key {
  return entriesKey(digest(owner));
}

/** The entries of an endpoint, and of the one that it is a subaddress of. */
export function accessKeys(endpoint: string): Key[] {
  return [...new Set([endpoint, baseOf(endpoint)])].map(accessKey);
}

/** `records` are the items of `accessKeys`. */
export function guardedEndpoint(
  address: string,
  [own, base]: readonly (AccessRecord | undefined)[],
  peers: readonly Peer[],
): GuardedEndpoint {
  return { kind: "endpoint", address, rules: own?.rules ?? [], inherited: base?.rules ?? [], peers };
}

/** Reads an endpoint's entries, and the items of `also` in the same round trip. */
export async function readGuardedEndpoint(
  table: Table,
  address: string,
  also: readonly Key[] = [],
): Promise<{ guarded: GuardedEndpoint; items: (Stored | undefined)[] }> {
  const [routes, ...items] = await table.getMany([ROUTES_KEY, ...also, ...accessKeys(address)]);
  const peers = (routes as RoutesRecord | undefined)?.peers ?? [];
  return { guarded: guardedEndpoint(address, items.splice(also.length), peers), items };
}

/** Entries that were set for another topic of the same name count for nothing. */
export function rulesIn(
  record: AccessRecord | undefined,
  incarnation: string | undefined,
): readonly StoredRule[] {
  return (record?.incarnation ?? incarnation) === incarnation ? (record?.rules ?? []) : [];
}

/** The topic whose entries are being changed. */
export interface EntriesScope {
  readonly incarnation: string;
  /** Throws if the topic has been deleted. */
  confirm(): Promise<unknown>;
}

/** One change of an owner's entries, which may take several tries. */
export interface Rewrite {
  readonly owner: string;
  readonly now: number;
  /** The same for all of its tries. */
  readonly changedBy: string;
  readonly scope?: EntriesScope;
}

/**
 * Gives the entries as they now are, or nothing if they changed meanwhile and it must be tried again. `edit` gets the
 * `lastUpdate` for those that it changes, and gives nothing if none needs to.
 */
export async function rewriteEntries(
  table: Table,
  { owner, now, changedBy, scope }: Rewrite,
  edit: (rules: readonly StoredRule[], lastUpdate: string) => readonly StoredRule[] | undefined,
): Promise<readonly StoredRule[] | undefined> {
  const record = await table.get<AccessRecord>(accessKey(owner));
  const before = rulesIn(record, scope?.incarnation);
  if (record?.changedBy === changedBy) return before;
  const changedAt = Math.max(now, (record?.changedAt ?? 0) + 1);
  const rules = edit(before, new Date(changedAt).toISOString());
  if (!rules) return before;
  if (byteLength(JSON.stringify(rules)) > MAX_BYTES)
    throw new ApexError(554, `the access entries of ${owner} would be past the limit of ${MAX_BYTES} bytes`);
  // The topic is looked at after the item was read, so the write below cannot replace a later topic's entries.
  await scope?.confirm();
  await noteSubaddress(table, "access", owner);
  const next: AccessRecord = {
    ...accessKey(owner),
    rules,
    changedAt,
    changedBy,
    incarnation: scope?.incarnation,
  };
  return (await table.put(next, [is("changedAt", record?.changedAt)])) ? rules : undefined;
}
