/** Where an owner's access entries are stored, and reading them for a decision. They are one item. */

import { keyKind } from "../../core/keys.ts";
import { type Peer, ROUTES_KEY, type RoutesRecord } from "../../core/mesh/routes.ts";
import type { Key, Stored, Table } from "../../core/table.ts";
import { baseOf } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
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
}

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
