/** With every clause in place, no race does its harm. `npm run test:clauses` shows that each clause is needed for that. */

import { expect, test } from "vitest";
import { RACES } from "./all-races.ts";

test.for(Object.keys(RACES))("it cannot happen that %s", async (harm) => {
  expect(await RACES[harm]()).toBe(true);
});
