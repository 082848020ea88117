/** What holds for an operation by either door: a refusal writes nothing, and a key makes it take effect once. */

import { expect } from "vitest";
import { OK } from "../support/apex-client.ts";
import { attach, data, tag } from "../support/apex-xml.ts";
import { callerFor, problem } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { addressOf, member, room, said, told } from "../support/topics.ts";

const READS = ["GetItem", "BatchGetItem", "Query", "PostToConnection"];
const calls = [];
const test = testOnOwnStack({ onCall: (call) => void calls.push(call), onLog() {} });

/** The calls that `work` makes to change anything, but for the gateway's invocations and the count of the rate. */
async function writesOf(clock, work) {
  await clock.settle();
  calls.length = 0;
  await work();
  await clock.settle();
  expect(calls).not.toEqual([]);
  return calls.filter(({ action, body }) => !READS.includes(action) && !/budget#|requestContext/.test(body));
}

function sendKeyed(client, id, to, content) {
  client.socket.send(`MSG ${id}\n${data({ from: client.name, to: [to], content })}`);
  return client.answerTo(id);
}

test("a stranger's refused requests write nothing and arm nothing", async ({ world, clock }) => {
  const { fred, topic, address } = await room(world);
  const [wilma, http] = [await world.attach("wilma"), await callerFor(world, "wilma")];
  const operations = [
    tag("deletetopic", { topic, transID: 1 }),
    tag("subscribe", { topic, transID: 2, duration: 60 }),
    tag("subscribe", { topic, transID: 3, feed: true }),
    tag("addmember", { topic, transID: 4 }, member(wilma.name)),
  ];
  const writes = await writesOf(clock, async () => {
    for (const n of [1, 2, 3, 4, 5]) {
      expect((await sendKeyed(wilma, `once~publication-${n}`, address, "Hello")).code).toBe(537);
      const key = { "idempotency-key": `key-${n}` };
      const answer = await http.call("POST", `/v1/topics/${topic}/messages`, { text: "Hello" }, key);
      expect(answer).toMatchObject(problem(403, 537));
    }
    for (const operation of operations) {
      await wilma.send(addressOf(wilma), operation);
      expect((await told(wilma)).attributes.code).toBe("537");
    }
    expect(await http.send({ from: fred.name, to: fred.name, text: "", track: true }, "key")).toMatchObject(
      problem(403, 537),
    );
    expect((await wilma.request(attach(fred.name, 9))).code).toBe(537);
    expect((await wilma.request(tag("bind", { relay: "rubble.example", transID: 9 }))).code).toBe(537);
  });
  expect(writes.map(({ action, body }) => `${action} ${body}`)).toEqual([]);
});

test("under a key, a repeat does not undo what has happened since", async ({ world, clock }) => {
  const { fred, barney, topic } = await room(world);
  const http = await callerFor(world, "fred");
  const [wilma, betty] = [world.name("wilma"), world.name("betty")];
  const addWilma = tag("addmember", { topic, transID: 1 }, member(wilma));
  const addBetty = () =>
    http.call("PUT", `/v1/topics/${topic}/members/${betty}`, undefined, { "idempotency-key": "a" });
  await sendKeyed(fred, "once~adding-wilma", addressOf(fred), addWilma);
  expect((await told(fred)).attributes.code).toBe("250");
  expect((await addBetty()).status).toBe(204);
  expect(await said(fred, "removemember", { topic }, member(wilma), member(betty))).toBe("250");
  await clock.settle();

  expect(await sendKeyed(fred, "again~adding-wilma", addressOf(fred), addWilma)).toEqual(OK);
  expect((await addBetty()).status).toBe(204);
  expect((await http.call("GET", `/v1/topics/${topic}/members`)).body.members).toEqual([
    barney.name,
    fred.name,
  ]);
});

test("a repeat gets the first answer, though the first try has taken its right away", async ({ world }) => {
  const { topic } = await room(world);
  const http = await callerFor(world, "fred");
  const remove = (key) => http.call("DELETE", `/v1/topics/${topic}`, undefined, { "idempotency-key": key });
  const create = () => http.call("POST", "/v1/topics", { name: topic }, { "idempotency-key": "create" });
  expect([(await remove("a")).status, (await remove("a")).status, (await remove("b")).status]).toEqual([
    204, 204, 404,
  ]);
  const first = await create();
  expect(first.status).toBe(201);
  expect(await create()).toMatchObject({ status: 201, body: first.body });
});

test("a datagram that was refused does not take effect when it is repeated", async ({ world, clock }) => {
  const { fred, topic: earlier } = await room(world);
  const topic = `${earlier}.later`;
  const deletion = tag("deletetopic", { topic, transID: 1 });
  await sendKeyed(fred, "once~deleting-it", addressOf(fred), deletion);
  expect((await told(fred)).attributes.code).toBe("553");
  expect(await said(fred, "createtopic", { topic })).toBe("250");
  expect(await sendKeyed(fred, "again~deleting-it", addressOf(fred), deletion)).toEqual(OK);
  await clock.settle();
  expect(await said(fred, "createtopic", { topic })).toMatch(/^553 there is a topic/);
});

test("one key may stand on different requests, an empty address is the caller's, and an empty name none", async ({
  world,
}) => {
  const http = await callerFor(world, "fred");
  const [name, key] = [world.name("order").split("@")[0], { "idempotency-key": "order-7" }];
  const statuses = [
    await http.call("POST", "/v1/topics", { name, owner: "" }, key),
    await http.call("POST", `/v1/topics/${name}/messages`, { from: "", text: "Hello" }, key),
    await http.call("PUT", `/v1/topics/${name}/members/${world.name("barney")}`, undefined, key),
    await http.call("DELETE", "/v1/topics/-?name="),
  ].map(({ status }) => status);
  expect(statuses).toEqual([201, 201, 204, 400]);
});
