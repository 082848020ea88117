/** An index of what a user has under keys that its name does not lead to, so that erasing it needs no scan. */

import { keyKind } from "../keys.ts";
import { DAY } from "../limits.ts";
import { all, type Context } from "../runtime/context.ts";
import { type Job, untilGone } from "../runtime/jobs.ts";
import { type Stored, type Table, ttlAt } from "../table.ts";
import { baseOf, isService } from "../values/address.ts";
import { digest } from "../values/digest.ts";

/** Removing one belonging takes several calls, so a step of erasing has only this many. */
export const ERASED_AT_ONCE = 25;

/**
 * The table may reclaim an index entry the moment that it expires, and leave the item that it points to for days. A
 * socket may also outlast the token that opened it. So an entry is kept this much longer than its belonging.
 */
const OUTLASTS_BY_MS = 7 * DAY;

export interface Belonging {
  /** A token, a JWT's subject, a tracked message and a request are named by their ids, the others by a subaddress. */
  readonly kind: "token" | "tracked" | "request" | "mailbox" | "access" | "presence";
  readonly name: string;
}

export interface IndexedBelonging extends Stored, Belonging {}

const indexKey = keyKind("user#* *#*", {
  erased: "each entry after what it points to",
  stays: "52 days beyond a subaddress's purged storage, whose alarm renews the entry",
});

export function belongingsPartition(endpoint: string): string {
  return indexKey(digest(baseOf(endpoint)), "", "").pk;
}

/** `until` is when the belonging expires. Without it the entry is kept until the user is erased. */
export async function noteBelonging(
  table: Table,
  endpoint: string,
  belonging: Belonging,
  until?: number,
): Promise<void> {
  const ttl = until === undefined ? undefined : ttlAt(until + OUTLASTS_BY_MS);
  const key = indexKey(digest(baseOf(endpoint)), belonging.kind, digest(belonging.name));
  await table.put<IndexedBelonging>({ ...key, ...belonging, ttl });
}

/** An endpoint's own mailbox and entries are found by its name, and need no note. A service is never erased. */
export async function noteSubaddress(
  table: Table,
  kind: "mailbox" | "access" | "presence",
  name: string,
  until?: number,
): Promise<void> {
  if (baseOf(name) !== name && !isService(name)) await noteBelonging(table, name, { kind, name }, until);
}

/** A job that has `forget` remove each of a user's belongings of one kind, and then removes its index entry. */
export function forgetBelongings(
  context: Context,
  user: string,
  kind: Belonging["kind"],
  forget: (name: string) => Promise<unknown>,
): Job {
  const range = { pk: belongingsPartition(user), prefix: `${kind}#`, limit: ERASED_AT_ONCE };
  return untilGone<IndexedBelonging>(context, range, async (items) => {
    await all(items.map(({ name }) => forget(name)));
    await context.table.writeMany([], items);
  });
}
