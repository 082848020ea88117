import { expect, test } from "vitest";
import { loadSimulation } from "../../simulation/load.ts";
import { PLANTED_FAULTS } from "../../simulation/planted.ts";

const SEEDS = 600;

test.each(PLANTED_FAULTS)("the checks catch this: $name", { timeout: 300_000 }, async (fault) => {
  const simulate = await loadSimulation(fault);
  let caught = false;
  for (let seed = 1; seed <= SEEDS && !caught; seed++) {
    const { violations } = await simulate(seed);
    caught = violations.some((violation) => violation.startsWith(`guarantee ${fault.guarantee}:`));
  }
  expect(caught).toBe(true);
});
