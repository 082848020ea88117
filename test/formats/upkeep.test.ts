/** What format 2 left for a mailbox's timers must act in every later release. Mend the code, never the recordings. */

import { expect, test } from "vitest";
import { DAY, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { data, HOLD } from "../support/apex-xml.ts";
import { open, recording, textsFor } from "./recorded.ts";
import { attached, BARNEY, FRED } from "./scenes/stage.ts";

test("the queue of a mailbox that was half retired is deleted", async () => {
  const state = recording("retired");
  expect(Object.keys(state.queues)).toHaveLength(1);
  const relay = await open(state);
  await relay.advance(5 * MINUTE);
  const { queues, items } = await relay.save();
  expect(queues).toEqual({});
  expect(items.filter(({ ttl }) => !ttl)).toEqual([]);
});

test("a mailbox that was half retired keeps a new message, and loses only its old queue", async () => {
  const state = recording("retired");
  const relay = await open(state);
  await relay.client(FRED).request(data({ from: FRED, to: [BARNEY], content: "<n>2</n>", options: [HOLD] }));
  await relay.advance(5 * MINUTE);
  expect(await textsFor(await attached(relay, BARNEY))).toEqual(["2"]);
  expect(Object.keys((await relay.save()).queues)).not.toContain(Object.keys(state.queues)[0]);
});

test("a resting alarm may ring most of a minute late, and saves the message before SQS forgets it", async () => {
  const state = recording("resting");
  const alarm = state.timers.find(({ body }) => JSON.parse(body).lax);
  const relay = await open({ ...state, timers: [{ ...alarm, at: alarm.at + 59 * SECOND }] });
  const lateness: number[] = [];
  relay.ports.metrics.timerLateness = (ms: number) => lateness.push(ms);
  await relay.advance(20 * DAY);
  expect(lateness[0]).toBe(0);
  expect(await textsFor(await attached(relay, BARNEY))).toEqual(["1 é😀"]);
});

test("a paused message comes again once, though its timer rings twice", async () => {
  const relay = await open(recording("paused"));
  await relay.advance(5 * SECOND);
  expect(await textsFor(relay.client(BARNEY))).toEqual(["1 é😀"]);
  await relay.advance(5 * MINUTE);
  expect(await textsFor(relay.client(BARNEY))).toEqual([]);
});

test("a paused message comes again if its item is stored only after its timer has rung", async () => {
  const state = recording("paused");
  const paused = state.items.find((item) => item.state?.S === "paused");
  const early = await open({ ...state, items: state.items.filter((item) => item !== paused) });
  await early.advance(5 * SECOND);
  expect(await textsFor(early.client(BARNEY))).toEqual([]);

  const meanwhile = await early.save();
  const relay = await open({ ...meanwhile, items: [...meanwhile.items, paused] });
  await relay.advance(2 * MINUTE);
  expect(new Set(await textsFor(relay.client(BARNEY)))).toEqual(new Set(["1 é😀"]));
});
