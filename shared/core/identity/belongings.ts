/** An index of what a user has under keys that its name does not lead to, so that erasing it needs no scan. */

import { all, type Context } from "../runtime/context.ts";
import { type Job, untilGone } from "../runtime/jobs.ts";
import { type Key, type Stored, type Table, ttlAt } from "../table.ts";
import { baseOf, isService } from "../values/address.ts";
import { digest } from "../values/digest.ts";

/** Removing one belonging takes several calls, so a step of erasing has only this many. */
export const ERASED_AT_ONCE = 25;

export interface Belonging {
  /** `token` names a token or a JWT's subject by its id. The others name a subaddress. */
  readonly kind: "token" | "mailbox" | "access" | "presence";
  readonly name: string;
}

export interface IndexedBelonging extends Stored, Belonging {}

export function belongingsPartition(endpoint: string): string {
  return `user#${digest(baseOf(endpoint))}`;
}

function keyOf(endpoint: string, { kind, name }: Belonging): Key {
  return { pk: belongingsPartition(endpoint), sk: `${kind}#${digest(name)}` };
}

/** Without `until` it is kept until the user is erased. */
export async function noteBelonging(
  table: Table,
  endpoint: string,
  belonging: Belonging,
  until?: number,
): Promise<void> {
  const ttl = until === undefined ? undefined : ttlAt(until);
  await table.put<IndexedBelonging>({ ...keyOf(endpoint, belonging), ...belonging, ttl });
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
