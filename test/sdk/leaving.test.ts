/** Leaving a topic is sent again if its answer is lost, and by then the user is no member. */

import { expect } from "vitest";
import { test } from "./fixture.ts";
import { room } from "./rooms.ts";

test("leaving a topic succeeds although its answer is lost", async ({ sdk }) => {
  const { fred, barney, own, theirs } = await room(sdk);
  const lost = barney.network.lose(/<reply code='250'/);
  await theirs.removeMember(barney.name);
  await lost;
  expect(barney.network.sent.filter((frame) => frame.includes("<removemember"))).toHaveLength(2);
  expect(await own.members()).toEqual([fred.name]);
});
