/** Finds every clause of the conditional writes of the core and of APEX, and runs races and seeds without one. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Clause } from "../shared/core/table.ts";
import { loadBundled, loadSimulation, type Mutation, ROOT } from "./load.ts";

const FOLDERS = ["shared/core", "shared/apex"];
/** It defines the forms of a clause, and makes no write. */
const DEFINITIONS = "shared/core/table.ts";
/** A clause is a literal such as `[slotOf(id), "absent"]`, a choice `{ any: … }`, or a call of `is` or `atMost`. */
const CLAUSE_START =
  /\[\s*(?:[^,[\]()\n]|\([^()]*\)|\[\w+\])+,\s*"(?:(?:absent|present)"|(?:=|<=|>|size<=|has)",)|\{\s*any: \[|(?<![\w.])(?:is|atMost)\(/g;
/** The start of a constant that is not exported, and whose value may be a clause or a list of them. */
const CONSTANT = /^( *)const (\w+)(?:: [\w[\] ]+)? = (?=\[|\{\s*any:|is\(|atMost\()/gm;
const ALWAYS_TRUE: Clause = ["never written", "absent"];

/** Where a clause stands in a file, once the file's constants have been written out. */
export interface FoundClause {
  readonly name: string;
  readonly file: string;
  readonly start: number;
  readonly end: number;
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

/**
 * Replaces each use of a constant that holds clauses with its value, so that a clause which several writes share
 * is dropped from each by itself. Every line keeps its number.
 */
function withConstantsWrittenOut(original: string): string {
  let source = original;
  // The last comes first, so that the places of the others stay as they were found.
  for (const { 0: head, 1: indent, 2: name, index } of [...original.matchAll(CONSTANT)].reverse()) {
    const start = index + head.length;
    const end = endOf(source, start);
    const value = source.slice(start, end);
    if (value.search(CLAUSE_START) < 0 || !/^( as const)?;/.test(source.slice(end))) continue;
    const blockEnd = indent ? source.indexOf(`\n${indent.slice(2)}}`, end) : source.length;
    const use = new RegExp(`(?<=[[(,]\\s*|\\.\\.\\.)${name}(?=\\s*[,)\\]])`, "g");
    const block = source.slice(end, blockEnd);
    const mentions = source.slice(indent ? end : 0, blockEnd).match(new RegExp(`\\b${name}\\b`, "g")) ?? [];
    // A constant that is also used in some other way stays, and its clauses are dropped from all its uses at once.
    if (block.match(use)?.length !== mentions.length - (indent ? 0 : 1)) continue;
    const oneLine = value.replace(/\/\/.*/g, "").replace(/\s+/g, " ");
    const blank = `[${value.replace(/[^\n]/g, "")}]`;
    source = source.slice(0, start) + blank + block.replace(use, () => oneLine) + source.slice(blockEnd);
  }
  return source;
}

export function clausesIn(file: string, original: string): FoundClause[] {
  const source = withConstantsWrittenOut(original);
  let covered = 0;
  return [...source.matchAll(CLAUSE_START)].flatMap(({ index: start }) => {
    // The alternatives of a choice go with it.
    if (start < covered) return [];
    const end = endOf(source, start);
    covered = end;
    const line = source.slice(0, start).split("\n").length;
    return { name: `${file}:${line} ${source.slice(start, end).replace(/\s+/g, " ")}`, file, start, end };
  });
}

export function findClauses(): FoundClause[] {
  return FOLDERS.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
      .map((name) => join(folder, name))
      .filter((file) => file.endsWith(".ts") && file !== DEFINITIONS)
      .sort()
      .flatMap((file) => clausesIn(file, readFileSync(join(ROOT, file), "utf8"))),
  );
}

/** For each file of the clauses, the mutation that puts `rewrite`'s text in the place of each. */
function rewriting(
  clauses: readonly FoundClause[],
  rewrite: (text: string, clause: FoundClause) => string,
): Mutation[] {
  return [...new Set(clauses.map(({ file }) => file))].map((file) => ({
    file,
    apply: (original) =>
      clauses
        .filter((clause) => clause.file === file)
        .reduceRight(
          (source, clause) =>
            source.slice(0, clause.start) +
            rewrite(source.slice(clause.start, clause.end), clause) +
            source.slice(clause.end),
          withConstantsWrittenOut(original),
        ),
  }));
}

type Races = Record<string, () => Promise<boolean>>;

/**
 * Gives a function that finds the first race whose harm happens without a clause. One bundle serves for all, since each
 * clause in it asks whether it is the dropped one. Only the races in which the table tests that clause are run again.
 */
export async function loadRaces(
  clauses: readonly FoundClause[],
): Promise<(clause: FoundClause) => Promise<string | undefined>> {
  let dropped: FoundClause | undefined;
  let tested = new Set<FoundClause | undefined>();
  const droppable = (index: number, clause: Clause): Clause => ({
    get any() {
      tested.add(clauses[index]);
      return [clauses[index] === dropped ? ALWAYS_TRUE : clause];
    },
  });
  Object.assign(globalThis, { droppable });
  const { RACES } = await loadBundled<{ RACES: Races }>(
    "test/core/all-races.ts",
    ...rewriting(clauses, (text, clause) => `globalThis.droppable(${clauses.indexOf(clause)}, ${text})`),
  );

  const races: { harm: string; isAverted(): Promise<boolean>; tests: typeof tested }[] = [];
  for (const [harm, isAverted] of Object.entries(RACES)) {
    tested = new Set();
    if (!(await isAverted())) throw new Error(`With every clause in place, it happens that ${harm}.`);
    races.push({ harm, isAverted, tests: tested });
  }
  tested = new Set();

  return async (clause) => {
    dropped = clause;
    // A race that breaks down has not shown its harm.
    for (const { harm, isAverted, tests } of races)
      if (tests.has(clause) && !(await isAverted().catch(() => true))) return harm;
    return undefined;
  };
}

/** The first of seeds 1 to `seeds` that breaks a guarantee without the clause. */
export async function seedThatCatches(clause: FoundClause, seeds: number): Promise<number | undefined> {
  if (seeds === 0) return undefined;
  const simulate = await loadSimulation(...rewriting([clause], () => JSON.stringify(ALWAYS_TRUE)));
  for (let seed = 1; seed <= seeds; seed++) if ((await simulate(seed)).violations.length > 0) return seed;
  return undefined;
}
