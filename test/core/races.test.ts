import { expect, test } from "vitest";
import { RACES } from "./races.ts";

test.for(Object.keys(RACES))("it cannot happen that %s", async (harm) => {
  expect(await RACES[harm]()).toBe(true);
});
