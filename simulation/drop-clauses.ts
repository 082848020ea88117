/** `npm run test:clauses`: drops each clause of the conditional writes in turn, and says what notices. */

import { parseArgs } from "node:util";
import { findClauses, loadRaces, seedThatCatches } from "./clauses.ts";

const { values } = parseArgs({
  options: { seeds: { type: "string", default: "0" }, only: { type: "string", default: "" } },
});
if (!/^\d+$/.test(values.seeds)) throw new Error("--seeds must be a whole number.");

const clauses = findClauses().filter(({ name }) => name.includes(values.only));
const raceThatCatches = await loadRaces(clauses);
let unnoticed = 0;
for (const clause of clauses) {
  const race = await raceThatCatches(clause);
  const seed = await seedThatCatches(clause, Number(values.seeds));
  const notices = [race && `a test: ${race}`, seed && `seed ${seed}`].filter(Boolean);
  if (notices.length === 0) unnoticed++;
  console.log(`${clause.name}\n  ${notices.join("; ") || "NOTHING NOTICES"}`);
}
console.log(`${clauses.length - unnoticed} passed, ${unnoticed} failed`);
process.exitCode = unnoticed > 0 || clauses.length === 0 ? 1 : 0;
