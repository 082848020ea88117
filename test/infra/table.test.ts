import { GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { Expressions } from "../../shared/aws/expressions.ts";
import { DynamoTable } from "../../shared/aws/table.ts";
import { FORMAT_VERSION } from "../../shared/core/limits.ts";
import { openTable } from "../contract/services.ts";
import { startScripted } from "./services.ts";

const dynamo = await openTable("items");
const table = new DynamoTable("items", dynamo.config);
afterAll(dynamo.close);

const NEWER = String(FORMAT_VERSION + 1);
const keyed = (pk, sk = "-") => ({ pk, sk });
const raw = (pk) => ({ pk: { S: pk }, sk: { S: "-" } });

test("writes are stamped with the format, and a newer format is refused", async () => {
  await table.put(keyed("put"));
  await table.update(keyed("updated"), {});
  await dynamo.client.send(
    new PutItemCommand({ TableName: "items", Item: { ...raw("old"), v: { N: "1" } } }),
  );
  await table.update(keyed("old"), {});
  for (const pk of ["put", "updated", "old"]) {
    const { Item } = await dynamo.client.send(new GetItemCommand({ TableName: "items", Key: raw(pk) }));
    expect(Item.v).toEqual({ N: String(FORMAT_VERSION) });
  }
  await dynamo.client.send(
    new PutItemCommand({ TableName: "items", Item: { ...raw("new"), v: { N: NEWER } } }),
  );
  await expect(table.update(keyed("new"), {})).rejects.toThrow(`has format ${NEWER}`);
  await expect(table.get(keyed("new"))).rejects.toThrow(`has format ${NEWER}`);
});

test("no write touches an item of a newer format", async () => {
  const Item = { ...raw("newer"), v: { N: NEWER }, n: { N: "1" } };
  const key = keyed("newer");
  await dynamo.client.send(new PutItemCommand({ TableName: "items", Item }));
  for (const write of [
    (when) => table.put(key, when),
    (when) => table.update(key, { add: { n: 1 } }, when),
    (when) => table.exchange(key, { set: { n: undefined } }, when),
    (when) => table.delete(key, when),
  ]) {
    await expect(write([])).rejects.toThrow(`has format ${NEWER}`);
    const conditional = write([["n", "=", 1]]);
    // dynalite does not say which item failed a condition, so there it looks like any other refusal.
    if (process.env.DYNAMODB_LOCAL_PORT) await expect(conditional).rejects.toThrow(`has format ${NEWER}`);
    else expect(await conditional).toBeFalsy();
  }
  const after = await dynamo.client.send(new GetItemCommand({ TableName: "items", Key: raw("newer") }));
  expect(after.Item).toEqual(Item);
});

test("a hundred has clauses fit in an expression", () => {
  const clauses = Array.from({ length: 100 }, (_, n) => ["pending", "has", `${"x".repeat(200)}${n}`]);
  expect(new Expressions().condition(clauses).length).toBeLessThan(4096);
});

test("getMany asks again for unprocessed keys", async () => {
  const { endpoint, close } = await startScripted([
    { body: { Responses: { items: [raw("b")] }, UnprocessedKeys: { items: { Keys: [raw("a")] } } } },
    { body: { Responses: { items: [raw("a")] } } },
  ]);
  onTestFinished(close);
  const keys = [keyed("a"), keyed("b")];
  expect(await new DynamoTable("items", { ...dynamo.config, endpoint }).getMany(keys)).toEqual(keys);
});

test("writeMany sends unprocessed items again, and fails if they stay so", async () => {
  const unprocessed = { body: { UnprocessedItems: { items: [{ DeleteRequest: { Key: raw("b") } }] } } };
  const { endpoint, close, requests } = await startScripted([
    unprocessed,
    { body: {} },
    ...Array(8).fill(unprocessed),
  ]);
  onTestFinished(close);
  const scripted = new DynamoTable("items", { ...dynamo.config, endpoint });
  await scripted.writeMany([keyed("a")], [keyed("b")]);
  expect(JSON.parse(requests[1].body).RequestItems).toEqual(unprocessed.body.UnprocessedItems);
  await expect(scripted.writeMany([], [keyed("b")])).rejects.toThrow("keeps leaving 1 items unwritten");
});
