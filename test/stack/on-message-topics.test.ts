/** `onMessage({ topics })`, with handler files on the local stack. */

import { describe, expect, test as plain } from "vitest";
import { deferred } from "../../client/waiting.ts";
import { addHandlers, handlerFilesOf } from "../../infra/local/handler-files.ts";
import { PUBLISHED } from "../../shared/apex/codec/types.ts";
import { functionForTopic } from "../../shared/apex/relay/handlers/addresses.ts";
import { may, toTake } from "../../shared/apex/rights/decide.ts";
import { guardedEndpoint } from "../../shared/apex/rights/entries.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { uniqueName } from "../sdk/rooms.ts";
import { Witness } from "../support/handlers/witness.ts";
import { adminOf, callerFor, problem } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { take } from "../support/reading.ts";

const FILE = "test/support/handlers/on-message.ts";
const SUPPORT = "support@example.com";

const witness = await Witness.start();
const test = testOnOwnStack({
  onMessage: { "topics:orders.*": FILE, "topics:audit.*": FILE, support: FILE },
  props: { maxAttempts: 2 },
  onLog() {},
});

const readerOf = ({ name }) => `apex=handler/${name}@example.com`;

async function order(world, options = {}) {
  const fred = await witness.user(world, "fred");
  return { fred, topic: await fred.createTopic(`orders.${uniqueName()}`, options) };
}

describe("a topic's function", () => {
  test("gets each stored message of a matching topic once, in order, and nothing else", async ({
    world,
    clock,
    deployment,
  }) => {
    const { fred, topic } = await order(world);
    await (await fred.createTopic(uniqueName())).publish("Elsewhere");
    await topic.publish("Typing", { transient: true });
    const sent = ["One <&> ]]> \0 é", { json: { lane: 7 } }, { xml: "<lane n='7'/>" }];
    await Promise.all(sent.map((content) => topic.publish(content)));
    const again = [`/v1/topics/${topic.name}/messages`, { from: fred.address, text: "Four" }];
    for (const _ of [1, 2]) await adminOf(deployment).call("POST", ...again, { "idempotency-key": "k" });
    await witness.seen(4);
    await clock.advance(2 * MINUTE);
    expect(witness.sights).toMatchObject(
      (await topic.history()).map((message) => ({
        ...{ from: fred.address, to: readerOf(topic), text: message.text(), held: true, attempt: 1 },
        published: { topic: topic.name, position: message.position, time: message.time },
      })),
    );
    expect(witness.texts()).toEqual([sent[0], '{"lane":7}', "<lane n='7'/>", "Four"]);
  });

  test("replies to the publisher, who may be away, and sends to another function", async ({ world }) => {
    const { fred, topic } = await order(world);
    const away = deferred();
    witness.orders = ({ published }) =>
      published && away.promise.then(() => ({ replies: ["Noted", "Shipped"], forward: SUPPORT }));
    await topic.publish("Two pairs of shoes");
    await fred.detach();
    away.resolve();
    const from = readerOf(topic);
    expect((await witness.seen(2))[1]).toMatchObject({ from, to: SUPPORT, text: "Two pairs of shoes" });
    const replies = await take(await witness.user(world, "fred"), 2);
    expect(replies.map((each) => [each.from, each.text()])).toEqual([
      [from, "Noted"],
      [from, "Shipped"],
    ]);
  });

  test("publishes, and gets none of that itself, though another function does", async ({ world, clock }) => {
    const { fred, topic } = await order(world);
    const [sibling, audit] = await Promise.all(
      ["orders", "audit"].map((kind) => fred.createTopic(`${kind}.${uniqueName()}`, { open: true })),
    );
    const topics = [topic, sibling, audit];
    witness.orders = ({ text }) => (text === "Shoes" ? { publishTo: topics.map(({ name }) => name) } : {});
    await topic.publish("Shoes");
    await witness.seen(2);
    await clock.advance(2 * MINUTE);
    expect(witness.sights).toMatchObject([
      { text: "Shoes" },
      { text: "Re: Shoes", from: readerOf(topic), to: readerOf(audit) },
    ]);
    for (const each of topics) expect((await each.history()).at(-1).from).toBe(readerOf(topic));
  });

  test("cannot publish to another private topic, and gets a message that fails until it is set aside", async ({
    world,
    clock,
  }) => {
    const { fred, topic } = await order(world);
    const closed = await fred.createTopic(uniqueName());
    witness.orders = () => ({ publishTo: [closed.name] });
    await topic.publish("Shoes");
    await witness.seen(1);
    await clock.advance(5 * MINUTE);
    expect(witness.sights.map(({ attempt }) => attempt)).toEqual([1, 2]);
    expect([await closed.history(), (await topic.history()).length]).toEqual([[], 1]);
  });

  test("serves publishers side by side, and a crash counts against each one's first message", async ({
    world,
    clock,
    deployment,
  }) => {
    const barney = await witness.user(world, "barney");
    const { topic } = await order(world, { members: [barney.address] });
    witness.orders = () => ({ hang: true });
    await topic.publish("Fred's first");
    await topic.publish("Fred's second");
    await barney.topic(topic.name).publish("Barney's first");
    await witness.seen(2);
    await deployment.kill("OnMessage1");
    witness.orders = () => ({});
    await clock.advance(2 * MINUTE + 10 * SECOND);
    expect(Object.fromEntries(witness.sights.slice(2).map(({ text, attempt }) => [text, attempt]))).toEqual({
      "Fred's first": 2,
      "Fred's second": 1,
      "Barney's first": 2,
    });
  });

  test("has an address that nobody else can use, and only the relay says what was published", async ({
    world,
    deployment,
  }) => {
    const { fred, topic } = await order(world);
    const reader = readerOf(topic);
    await expect(fred.deliver(reader, "Direct", { hold: true })).rejects.toMatchObject({ code: 550 });
    for (const caller of [await callerFor(world, "fred"), adminOf(deployment)]) {
      const pull = { reader: "r".repeat(16), lifetime: 1000 };
      expect(await caller.call("POST", `/v1/endpoints/${reader}/pull`, pull)).toMatchObject(
        problem(403, 537),
      );
      expect(await caller.send({ from: reader, to: SUPPORT, text: "" })).toMatchObject(problem(403, 537));
    }
    const content = `<published topic='${topic.name}' position='1'/>`;
    await fred.deliver(SUPPORT, "Claimed", { options: [{ name: PUBLISHED, content }] });
    expect(witness.sights.map(({ text, published }) => [text, published])).toEqual([["Claimed", undefined]]);
  });
});

plain("a topic's function may send to a user, and has none of a service's other rights", () => {
  const caller = { address: readerOf({ name: "orders.7" }) };
  const allows = (action) =>
    may({ domain: "example.com" }, caller, toTake(action, guardedEndpoint(SUPPORT, [], [])));
  expect(["core:data", "access:set", "presence:publish"].map(allows)).toEqual([true, false, false]);
});

plain("the most exact pattern has the topic", () => {
  const patterns = ["*", "orders.*", "*.eu", "orders.*.eu", "orders.7*", "orders.7", "a*a"];
  const settings = { topicHandlers: patterns.map((topics) => ({ topics, functionArn: topics })) };
  const names = [
    "ordersX1",
    "orders.",
    "orders.1.us",
    "x.eu",
    "orders.eu",
    "orders.1.eu",
    "orders.7",
    "a",
    "aa",
  ];
  expect(names.map((name) => functionForTopic(settings, name))).toEqual([
    ...["*", "orders.*", "orders.*", "*.eu", "orders.*", "orders.*.eu", "orders.7", "*", "a*a"],
  ]);
});

plain.for([
  ["orders.*", "For topics, write topics:orders.*"],
  ["topics:", "names no topics"],
  ["topic:orders/#", "names no topics"],
])("the local stack refuses a handler for %s", ([key, cause]) => {
  const files = handlerFilesOf({ onMessage: { [key]: FILE } }, "");
  expect(() => addHandlers({ Resources: {} }, "example.com", files)).toThrow(cause);
});
