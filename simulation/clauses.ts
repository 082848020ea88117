/** Finds every clause of the core's conditional writes, and makes a mutation that drops it. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { loadBundled, loadSimulation, type Mutation, ROOT } from "./load.ts";

const CORE = "shared/core";
/** It defines the forms of a clause, and makes no write. */
const DEFINITIONS = "table.ts";
/** A clause is a literal such as `["lease", "absent"]`, a choice `{ any: … }`, or a call of `is` or `atMost`. */
const CLAUSE_START =
  /\[[\w".]+, "(?:absent|present|=|<=|>|size<=|has)"|\{\s*any: \[|(?<![\w.])(?:is|atMost)\(/g;
const ALWAYS_TRUE = '["never written", "absent"]';

export interface DroppedClause extends Mutation {
  readonly name: string;
}

/** The end of the bracketed expression that begins at or just after `start`. */
function endOf(source: string, start: number): number {
  let depth = 0;
  for (let at = start; at < source.length; at++) {
    if ("([{".includes(source.charAt(at))) depth++;
    if (")]}".includes(source.charAt(at)) && --depth === 0) return at + 1;
  }
  throw new Error("a clause has no end");
}

function clausesIn(file: string): DroppedClause[] {
  const source = readFileSync(join(ROOT, file), "utf8");
  let covered = 0;
  return [...source.matchAll(CLAUSE_START)].flatMap(({ index: start }) => {
    // The alternatives of a choice go with it.
    if (start < covered) return [];
    const end = endOf(source, start);
    covered = end;
    const line = source.slice(0, start).split("\n").length;
    const name = `${file}:${line} ${source.slice(start, end).replace(/\s+/g, " ")}`;
    return { name, file, apply: (text) => text.slice(0, start) + ALWAYS_TRUE + text.slice(end) };
  });
}

export function findClauses(): DroppedClause[] {
  return readdirSync(join(ROOT, CORE), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts") && name !== DEFINITIONS)
    .sort()
    .flatMap((name) => clausesIn(join(CORE, name)));
}

/** The first of the tests' races whose harm happens without the clause. */
export async function raceThatCatches(clause: DroppedClause): Promise<string | undefined> {
  const { RACES } = await loadBundled<{ RACES: Record<string, () => Promise<boolean>> }>(
    "test/core/races.ts",
    clause,
  );
  for (const [harm, isAverted] of Object.entries(RACES)) if (!(await isAverted())) return harm;
  return undefined;
}

/** The first of seeds 1 to `seeds` that breaks a guarantee without the clause. */
export async function seedThatCatches(clause: DroppedClause, seeds: number): Promise<number | undefined> {
  if (seeds === 0) return undefined;
  const simulate = await loadSimulation(clause);
  for (let seed = 1; seed <= seeds; seed++) if ((await simulate(seed)).violations.length > 0) return seed;
  return undefined;
}
