/** Limits too large to reach on a stack, when two requests race for the last place and the first one's write is slow. */

import { expect, test } from "vitest";
import { MAX_PER_USER, MAX_SUBSCRIBERS, MAX_WATCHES } from "../../shared/apex/services/presence/limits.ts";
import { BARNEY, codeOf, FRED, Scene } from "./service-races/scene.ts";

/** Copies the one item that matches until there are `count`. */
async function multiply(scene: Scene, pattern: RegExp, count: number): Promise<void> {
  const [item] = scene.items(pattern);
  for (let n = 1; n < count; n++) await scene.table.put({ ...item, sk: `${item.sk}${n}` });
}

async function race(scene: Scene, slowWrite: RegExp, request: (n: number) => Promise<unknown>) {
  const slow = await scene.holdBefore(slowWrite, () => codeOf(request(2)));
  return [await codeOf(request(3)), await slow()];
}

test("a user's subscriptions to topics", async () => {
  const scene = new Scene();
  await scene.call(FRED, "createTopic", { topic: "quarry" });
  const subscribe = (n) =>
    scene.call(`fred/${n}@example.com`, "subscribe", { topic: "quarry", transID: 5, duration: 600 });
  await subscribe(1);
  await multiply(scene, / subscription#/, 999);
  expect(await race(scene, /^put user#\S+ subscription#/, subscribe)).toEqual([250, 554]);
  expect(scene.items(/ subscription#/)).toHaveLength(1000);
});

test.for([
  { type: "watch", counted: /^presence#\S+ watch#/, limit: MAX_WATCHES },
  {
    type: "subscribe",
    counted: /^presence#\S+ subscribe#/,
    limit: MAX_SUBSCRIBERS,
    tally: /^presence#\S+ entry/,
  },
  {
    type: "subscribe",
    counted: /^subscriber#\S+ transaction#/,
    limit: MAX_PER_USER,
    tally: /^subscriber#\S+ tally/,
  },
])("presence's limit of $limit", async ({ type, counted, limit, tally }) => {
  const scene = new Scene();
  const publisher = type === "watch" ? FRED : BARNEY;
  const follow = (transID) =>
    scene.call(FRED, `presence:${type}`, { type, publisher, transID, duration: 600, independent: true });
  await follow(1);
  await multiply(scene, counted, limit - 1);
  if (tally) await scene.table.put({ ...scene.items(tally)[0], subscriptions: limit - 1 });
  expect(await race(scene, /^put subscriber#/, follow)).toEqual([250, 554]);
  expect(scene.items(counted)).toHaveLength(limit);
});
