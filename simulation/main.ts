/** `npm run simulate`: many seeds, or one with all that happened in it. */

import { randomInt } from "node:crypto";
import { Command, InvalidArgumentError } from "commander";
import { loadSimulation } from "./load.ts";

function whole(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

const {
  seeds,
  from = randomInt(2 ** 30),
  replay,
} = new Command("npm run simulate --")
  .option("--seeds <count>", "how many seeds to run", whole, 2000)
  .option("--from <seed>", "the first of them (default: a random one)", whole)
  .option("--replay <seed>", "run one seed, printing every call and message", whole)
  .parse()
  .opts<{ seeds: number; from?: number; replay?: number }>();

const simulate = await loadSimulation();
const [first, count] = replay === undefined ? [from, seeds] : [replay, 1];
if (count > 1) console.log(`Seeds ${first} to ${first + count - 1}`);
const totals: Record<string, number> = {};
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  const { violations, counts } = await simulate(seed, replay === undefined ? undefined : console.log);
  for (const [what, times] of Object.entries(counts)) totals[what] = (totals[what] ?? 0) + times;
  if (violations.length === 0) continue;
  failed++;
  console.log(`Seed ${seed} broke ${violations[0]}\n  npm run simulate -- --replay ${seed}`);
}
console.table(Object.fromEntries(Object.entries(totals).sort()));
console.log(`${count - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
