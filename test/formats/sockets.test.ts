/** What format 2 stored for sockets and identities must act in every later release. Mend the code, never the recordings. */

import { expect, test } from "vitest";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { nextNote, open, recording, textsFor } from "./recorded.ts";
import { ALPHA, attached, BARNEY, BETA, FRED, held, register, WILMA } from "./scenes/stage.ts";

test("a sender who has had an hour's reports is refused more until the budget has refilled", async () => {
  const { kept, ...state } = recording("budgets");
  const relay = await open(state);
  Object.assign(relay.ports.settings, kept.settings);
  const fred = relay.client(FRED);
  const askForTwo = async (first: number): Promise<void> => {
    for (const n of [first, first + 1]) await fred.request(held(WILMA, n));
  };
  // A new instance may let one through, since it learns of the budget when it first adds to it.
  await expect(askForTwo(5)).rejects.toThrow("4 reports an hour");
  await relay.advance(HOUR);
  await expect(askForTwo(7)).resolves.toBeUndefined();
});

test("a node may upload what was left of its day's bytes, and more as they refill", async () => {
  const { kept, ...state } = recording("budgets");
  const relay = await open(state);
  Object.assign(relay.ports.settings, kept.settings);
  const create = (size: number) => relay.client(ALPHA).call("WOS_CreateFile", { size });
  await expect(create(300)).rejects.toThrow("1000 bytes of files a day");
  expect(await create(200)).toMatchObject({ size: 200 });
  await relay.advance(8 * HOUR);
  expect(await create(300)).toMatchObject({ size: 300 });
});

test("the missing segment completes a datagram", async () => {
  const { kept, ...state } = recording("segments");
  const relay = await open(state);
  const fred = relay.client(FRED);
  await fred.write(kept.missing.apex);
  expect(fred.inbox).toEqual([expect.stringMatching(/^RPY cut/)]);
  expect(await textsFor(await attached(relay, BARNEY))).toEqual(["1 é😀"]);
});

test("the missing segment completes a WOS call", async () => {
  const { kept, ...state } = recording("segments");
  const relay = await open(state);
  const [alpha, beta] = [relay.client(ALPHA), relay.client(BETA)];
  await alpha.write(kept.missing.wos);
  expect(alpha.inbox.map((text) => JSON.parse(text))).toMatchObject([{ id: "cut", result: {} }]);
  expect(await nextNote(beta, await register(beta))).toBe("in pieces");
});

test("segments that have waited for over a minute are forgotten", async () => {
  const { kept, ...state } = recording("segments");
  const relay = await open(state);
  await relay.advance(2 * MINUTE);
  await relay.client(FRED).write(kept.missing.apex);
  expect(relay.client(FRED).inbox).toEqual([]);
  expect(await textsFor(await attached(relay, BARNEY))).toEqual([]);
});

test("a socket that was told of its eviction is not cut off by the timer", async () => {
  const state = recording("told");
  expect(state.timers.map(({ body }) => JSON.parse(body).type)).toContain("eviction");
  const relay = await open(state);
  await relay.advance(5 * MINUTE);
  expect([...relay.sockets.keys()]).toEqual(["evicted", WILMA]);
});
