/** Building one conditional write to a mailbox's record out of parts. No I/O. */

import type { Change, Clause, Condition } from "../table.ts";
import { attributeName, type Section } from "./record.ts";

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

/** A transition of one section's attributes, which are given by their plain names. */
export function inSection(section: Section, change: Change, when: Condition = []): Transition {
  if (section === "main") return { change, when };
  const rename = (attributes: object): object =>
    Object.fromEntries(
      Object.entries(attributes).map(([name, value]) => [attributeName(section, name), value]),
    );
  const renameClause = (clause: Clause): Clause => {
    if ("any" in clause) return { any: clause.any.map(renameClause) };
    const [name, ...test] = clause;
    return [attributeName(section, name), ...test] as Clause;
  };
  return {
    change: Object.fromEntries(
      Object.entries(change).map(([kind, attributes]) => [kind, rename(attributes)]),
    ),
    when: when.map(renameClause),
  };
}
