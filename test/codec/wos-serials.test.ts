import fc from "fast-check";
import { expect, test } from "vitest";
import { Serials } from "../../shared/core/runtime/serials.ts";
import { seeded } from "./arbitraries.ts";

const HOUR_START = Date.parse("2031-02-03T04:00:00Z");

/** A table of atomic counters. A write can be made to fail before or after it takes effect. */
function counters(start = 0) {
  const drawn = new Map();
  return {
    writes: 0,
    fault: undefined,
    async update({ pk }, { add }) {
      const { fault } = this;
      this.fault = undefined;
      this.writes++;
      if (fault !== "before") drawn.set(pk, (drawn.get(pk) ?? start) + add.drawn);
      if (fault) throw new Error("the table is away");
      return { drawn: drawn.get(pk) };
    },
  };
}

const stoppedAt = (time) => ({ now: () => time });
const burst = (serials, length) => Array.from({ length }, () => serials.next());
const distinct = (all) => new Set(all.map(({ second, serial }) => `${second}/${serial}`)).size;

test("instances never repeat a serial, though clocks jump and writes fail", async () => {
  const step = fc.record({
    instance: fc.nat(2),
    time: fc.constantFrom(-3_600_000, -1000, -1, 0, 999, 1000, 3_600_000),
    count: fc.integer({ min: 1, max: 20 }),
    fault: fc.constantFrom(undefined, undefined, "before", "after"),
    settle: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 40, size: "max" }), async (steps) => {
      const table = counters();
      let now = 0;
      const instances = [0, 1, 2].map(() => new Serials(table, { now: () => now }));
      const calls = [];
      for (const { instance, time, count, fault, settle } of steps) {
        now = HOUR_START + time;
        table.fault = fault;
        calls.push(Promise.allSettled(burst(instances[instance], count)));
        if (settle) await calls.at(-1);
      }
      const given = (await Promise.all(calls)).flat().flatMap(({ value }) => value ?? []);
      expect(distinct(given)).toBe(given.length);
    }),
    seeded,
  );
});

test("a burst runs into the next seconds, and the next hour, at one write an hour", async () => {
  const table = counters();
  const given = await Promise.all(burst(new Serials(table, stoppedAt(HOUR_START - 1)), 10_000));
  expect(distinct(given)).toBe(10_000);
  expect([...new Set(given.map(({ second }) => second - HOUR_START / 1000))]).toStrictEqual([-1, 0, 1]);
  expect(table.writes).toBe(2);
});

test("seconds follow the clock forward but not back", async () => {
  let now = 0;
  const serials = new Serials(counters(), { now: () => now });
  const seconds = [];
  for (now of [5500, 2000, 9000]) seconds.push((await serials.next()).second);
  expect(seconds).toStrictEqual([5, 5, 9]);
});

test("a failed write is tried again by the next call", async () => {
  const table = counters();
  const serials = new Serials(table, stoppedAt(HOUR_START));
  table.fault = "after";
  await expect(serials.next()).rejects.toThrow("the table is away");
  await expect(serials.next()).resolves.toMatchObject({ second: HOUR_START / 1000 });
});

test("an hour's last block fits five characters, and none comes after it", async () => {
  const table = counters(62 ** 3 - 2);
  const given = await Promise.all(burst(new Serials(table, stoppedAt(HOUR_START)), 5000));
  expect(Math.max(...given.map(({ serial }) => serial))).toBe(62 ** 5 - 1);
  await expect(new Serials(table, stoppedAt(HOUR_START)).next()).rejects.toThrow("used up");
});
