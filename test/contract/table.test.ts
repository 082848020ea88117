/** What the core may expect of a `Table`, and what makes the simulation's a fair model of DynamoDB. */

import { afterAll, describe, expect, test } from "vitest";
import { DynamoTable } from "../../shared/aws/table.ts";
import { MemoryTable } from "../../simulation/world/table.ts";
import { openTable } from "./services.ts";

const dynamo = await openTable("items");
afterAll(dynamo.close);

const keyed = (pk, sk = "-") => ({ pk, sk });

describe.each([
  ["DynamoTable", new DynamoTable("items", dynamo.config)],
  ["MemoryTable", new MemoryTable()],
])("%s", (_, table) => {
  test("an item comes back without its undefined values", async () => {
    await table.put({ ...keyed("plain"), gone: undefined, nested: { empty: "", gone: undefined } });
    expect(await table.get(keyed("plain"))).toStrictEqual({ ...keyed("plain"), nested: { empty: "" } });
  });

  test("every kind of change applies at once", async () => {
    const key = keyed("change");
    await table.put({ ...key, old: 1, kept: "a", count: 2, last: new Set(["x"]) });
    const after = await table.update(key, {
      set: { old: undefined, map: { list: [1], gone: undefined }, list: [{ a: 1 }] },
      setIfAbsent: { kept: "b", fresh: true, skipped: undefined },
      add: { count: -3, size: 4 },
      include: { members: ["m", "m"], none: [] },
      exclude: { last: ["x"], nothing: [] },
    });
    expect(after).toStrictEqual({
      ...key,
      map: { list: [1] },
      list: [{ a: 1 }],
      kept: "a",
      fresh: true,
      count: -1,
      size: 4,
      members: new Set(["m"]),
    });
  });

  test("writeMany puts and deletes more than one call of DynamoDB's takes, each item once", async () => {
    const items = Array.from({ length: 60 }, (_, n) => ({ ...keyed("batch", `${n}`), n }));
    await table.writeMany(items.slice(0, 40), []);
    await table.writeMany(items.slice(40), [...items.slice(0, 30), keyed("batch", "missing")]);
    await table.writeMany([], []);
    expect(await table.getMany(items)).toEqual(items.map((item) => (item.n < 30 ? undefined : item)));
    await expect(table.writeMany([items[0]], [items[0]])).rejects.toThrow();
  });

  test("exchange gives the item as it was", async () => {
    const key = keyed("exchange");
    expect(await table.exchange(key, { set: { n: 1 } })).toEqual(key);
    expect(await table.exchange(key, { set: { n: 2 } })).toEqual({ ...key, n: 1 });
    expect(await table.exchange(key, { set: { n: 3 } }, [["n", "=", 1]])).toBeUndefined();
  });

  test.each([
    [["n", "present"], true],
    [["n", "absent"], false],
    [["n", "=", 5], true],
    [["n", "<=", 4], false],
    [["n", ">", 4], true],
    [["missing", "<=", 4], false],
    [["set", "size<=", 2], true],
    [["set", "size<=", 1], false],
    [["missing", "size<=", 1], false],
    [["set", "has", "a"], true],
    [["set", "has", "c"], false],
    [{ any: [] }, false],
    [
      {
        any: [
          {
            any: [
              ["n", "absent"],
              ["n", "=", 5],
            ],
          },
        ],
      },
      true,
    ],
  ])("the clause %j is %s for every write, even an empty change", async (clause, holds) => {
    const key = keyed("clauses");
    const item = { ...key, n: 5, set: new Set(["a", "b"]) };
    await table.put(item);
    expect(await table.update(key, {}, [clause])).toEqual(holds ? item : undefined);
    expect(await table.put(item, [clause])).toBe(holds);
    expect(await table.delete(key, [clause])).toBe(holds);
  });

  test("getMany keeps the order of many keys with repeats and gaps", async () => {
    const stored = ["3", "120", "249"];
    for (const sk of stored) await table.put(keyed("many", sk));
    const keys = Array.from({ length: 300 }, (_, n) => keyed("many", String(n % 250)));
    expect(await table.getMany(keys)).toEqual(keys.map((key) => (stored.includes(key.sk) ? key : undefined)));
    expect(await table.getMany([])).toEqual([]);
  });

  test("query pages through a prefix, from any starting point", async () => {
    for (const sk of ["a1", "b1", "b2", "b3", "c1"]) await table.put(keyed("range", sk));
    const found = async (range) => (await table.query({ pk: "range", ...range })).items.map(({ sk }) => sk);
    expect((await table.query({ pk: "range", prefix: "b", limit: 2 })).after).toBe("b2");
    expect(await found({ prefix: "b", after: "b2" })).toEqual(["b3"]);
    expect(await found({ prefix: "b", after: "a" })).toEqual(["b1", "b2", "b3"]);
    expect(await found({ prefix: "b", after: "c" })).toEqual([]);
    expect(await found({ after: "b3" })).toEqual(["c1"]);
  });

  test("a descending query pages back through a prefix, from any starting point", async () => {
    for (const sk of ["a1", "b1", "b2", "b3", "c1"]) await table.put(keyed("back", sk));
    const page = (range) => table.query({ pk: "back", descending: true, ...range });
    const found = async (range) => (await page(range)).items.map(({ sk }) => sk);
    expect(await found({})).toEqual(["c1", "b3", "b2", "b1", "a1"]);
    expect(await page({ prefix: "b", limit: 2 })).toMatchObject({
      items: [{ sk: "b3" }, { sk: "b2" }],
      after: "b2",
    });
    expect((await page({ prefix: "b", after: "b2", limit: 2 })).after).toBeUndefined();
    expect(await found({ prefix: "b", after: "b2" })).toEqual(["b1"]);
    // The starting point need not be an item's key, nor lie within the prefix.
    expect(await found({ prefix: "b", after: "b25", limit: 1 })).toEqual(["b2"]);
    expect(await found({ prefix: "b", after: "b9" })).toEqual(["b3", "b2", "b1"]);
    expect(await found({ prefix: "b", after: "c" })).toEqual(["b3", "b2", "b1"]);
    for (const after of ["b1", "b", "a9"]) expect(await found({ prefix: "b", after })).toEqual([]);
    expect(await found({ after: "b1" })).toEqual(["a1"]);
    expect(await found({ prefix: "d", limit: 1 })).toEqual([]);
  });

  test("sort keys are ordered by their UTF-8 bytes", async () => {
    const ordered = ["10", "9", "Z", "a", "\uff5e", "😀"];
    for (const sk of ordered.toReversed()) await table.put(keyed("bytes", sk));
    const found = async (after?) => (await table.query({ pk: "bytes", after })).items.map(({ sk }) => sk);
    expect(await found()).toEqual(ordered);
    expect(await found("\uff5e")).toEqual(["😀"]);
    const { items } = await table.query({ pk: "bytes", descending: true });
    expect(items.map(({ sk }) => sk)).toEqual(ordered.toReversed());
  });

  test("a missing item has no key to test, and a refused change does not create it", async () => {
    const key = keyed("missing");
    expect(await table.update(key, { set: { n: 1 } }, [["pk", "present"]])).toBeUndefined();
    expect(await table.get(key)).toBeUndefined();
    expect(await table.delete(key)).toBe(true);
    expect(await table.update(key, {}, [["pk", "absent"]])).toEqual(key);
  });

  test("of racing writers one wins a claim, and all are counted", async () => {
    const race = (write) => Promise.all(Array.from({ length: 20 }, (_, n) => write(n)));
    const claims = await race((n) => table.put({ ...keyed("claim"), n }, [["n", "absent"]]));
    expect(claims.filter(Boolean)).toHaveLength(1);
    expect((await table.get(keyed("claim"))).n).toBe(claims.indexOf(true));
    const counts = await race(() => table.update(keyed("count"), { add: { n: 1 } }));
    expect(new Set(counts.map(({ n }) => n)).size).toBe(20);
  });

  test("an item is a copy, and stays readable past its TTL", async () => {
    const item = { ...keyed("copy"), ttl: 1, list: [1] };
    await table.put(item);
    item.list.push(2);
    (await table.get(item)).list.push(3);
    expect(await table.get(item)).toEqual({ ...item, list: [1] });
  });

  test.each([
    ["an empty set", { set: { members: new Set() } }],
    ["a number that is not finite", { set: { n: Infinity } }],
    ["more than 400 KB", { set: { text: "x".repeat(410_000) } }],
    ["an attribute named twice", { set: { n: 1 }, add: { n: 1 } }],
  ])("a change with %s fails", async (name, change) => {
    await expect(table.update(keyed(name), change)).rejects.toThrow();
    expect(await table.get(keyed(name))).toBeUndefined();
  });
});
