/** One conditional write to a table item as a value, and how to build it out of parts. No I/O. */

import type { Change, Clause, Condition } from "./table.ts";

export interface Transition {
  readonly change: Change;
  readonly when: Condition;
}

const KINDS = ["set", "setIfAbsent", "add", "include", "exclude"] as const;

export function setting(set: Change["set"]): Transition {
  return { change: { set }, when: [] };
}

export function provided(...when: Condition): Transition {
  return { change: {}, when };
}

/** One write that makes all of the changes, if all of the conditions hold. A later part's value wins. */
export function together(...parts: readonly (Transition | false | undefined)[]): Transition {
  const change: Record<string, object> = {};
  const when: Clause[] = [];
  for (const part of parts) {
    if (!part) continue;
    for (const kind of KINDS) if (part.change[kind]) change[kind] = { ...change[kind], ...part.change[kind] };
    when.push(...part.when);
  }
  return { change, when };
}
