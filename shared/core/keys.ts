/**
 * Every kind of key in the table is declared with `keyKind`, which says whom its items name and gives the function
 * that builds it. A user is an endpoint with its subaddresses. A WOS node or a peer is none.
 */

import type { Key } from "./table.ts";

type Names =
  | "nobody"
  /** How erasing finds and removes the items. `stays` is for those that it leaves. */
  | { readonly erased: string; readonly stays?: string }
  /** Why the items outlast an erasure, and for how long. */
  | { readonly stays: string };

/** One string for each `*`. */
type Parts<Form> = Form extends `${string}*${infer Rest}` ? [string, ...Parts<Rest>] : [];

/** A kind of key under which each user has a partition to itself. Erasing deletes it, if a service lists the kind. */
export interface OwnPartition {
  /** Gives what stands for the user in the partition key. */
  readonly erasedUnder: (user: string) => string;
  readonly stays?: string;
}

export type OwnKeys = ((owner: string, ...rest: string[]) => Key) & { readonly names: OwnPartition };

/** `form` is the partition key, a space and the sort key. The function's arguments take the places of its `*`s. */
export function keyKind<Form extends string, const Whom extends Names | OwnPartition>(
  form: Form,
  names: Whom,
): ((...parts: Parts<Form>) => Key) & { readonly names: Whom } {
  const [pk = "", sk = ""] = form.split(" ");
  const build = (...parts: string[]): Key => {
    const next = (): string => parts.shift() ?? "";
    return { pk: pk.replaceAll("*", next), sk: sk.replaceAll("*", next) };
  };
  return Object.assign(build, { names });
}
