/** What must not outlive a topic or a membership, and what nobody may do to another through a topic. */

import { beforeEach, describe, expect } from "vitest";
import { DAY } from "../../shared/core/limits.ts";
import { digest } from "../../shared/core/values/digest.ts";
import { OK } from "../support/apex-client.ts";
import { data, tag } from "../support/apex-xml.ts";
import { adminOf, callerFor, HttpCaller } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { addressOf, ask, member, messagesIn, REQUEST, room, said, told } from "../support/topics.ts";

let onCall: ((call) => unknown) | undefined;
const test = testOnOwnStack({ onCall: (call) => onCall?.(call), onLog() {} });
beforeEach(() => {
  onCall = undefined;
});

const ACCESS = "apex=access@example.com";

function offerEntry(client, owner, actor, actions) {
  return client.send(ACCESS, tag("set", { transID: 9 }, tag("access", { owner, actor, actions })));
}

async function setEntry(client, owner, actor, actions) {
  await offerEntry(client, owner, actor, actions);
  expect((await told(client)).attributes.code).toBe("250");
  // An endpoint is also told of the change of its own entries.
  if (owner === client.name) await told(client);
}

/** Whether the client may read the topic and publish to it, as two codes. */
async function rightsOf(client, topic) {
  const { name, attributes } = await ask(client, "history", { topic });
  const { code } = await client.offer(addressOf(client, topic), "Hello");
  return [name === "messages" ? 250 : Number(attributes.code), code];
}

describe("a later topic of the same name", () => {
  test.for(["before", "after"])(
    "has nothing of an entry whose write lands %s its owner's own",
    async (order, { world }) => {
      const { fred: wilma, barney: fred, topic, address } = await room(world);
      const [reached, released] = [deferred(), deferred()];
      onCall = ({ action, body }) => {
        if (action !== "PutItem" || !body.includes("access#")) return undefined;
        onCall = undefined;
        reached.resolve();
        return released.promise;
      };
      const setting = offerEntry(wilma, address, wilma.name, "all:all");
      await reached.promise;
      expect((await (await callerFor(world, "fred")).call("DELETE", `/v1/topics/${topic}`)).status).toBe(204);
      const betty = await world.attach("betty");
      expect(await said(fred, "createtopic", { topic }, member(betty.name))).toBe("250");
      if (order === "after") await setEntry(fred, address, betty.name, "all:none");
      released.resolve();
      await setting;
      await told(wilma);
      if (order === "before") await setEntry(fred, address, betty.name, "all:none");

      expect(await rightsOf(wilma, topic)).toEqual([537, 537]);
      expect(await rightsOf(betty, topic)).toEqual([537, 537]);
    },
  );

  test("stores what is published under a key that was used in the earlier one", async ({ world, clock }) => {
    const { fred, topic, address } = await room(world);
    const http = await callerFor(world, "fred");
    const publishBoth = async (id) => {
      const { body } = await http.call(
        "POST",
        `/v1/topics/${topic}/messages`,
        { text: "a" },
        { "idempotency-key": "k" },
      );
      fred.socket.send(
        `MSG ${id}\n${data({ from: fred.name, to: [address], content: "b", options: [REQUEST] })}`,
      );
      expect(await fred.answerTo(id)).toEqual(OK);
      const positions = [body.position, Number((await told(fred)).attributes.position)];
      await clock.settle();
      return positions;
    };
    await fred.send(address, "first");
    expect(await publishBoth("once~the-same-key")).toEqual([2, 3]);
    expect(await said(fred, "deletetopic", { topic })).toBe("250");
    expect(await said(fred, "createtopic", { topic })).toBe("250");
    expect(await publishBoth("again~the-same-key")).toEqual([1, 2]);
    expect(await publishBoth("again~the-same-key")).toEqual([1, 2]);
    expect(messagesIn(await ask(fred, "history", { topic }))).toEqual(["1 a", "2 b"]);
  });
});

function deferred() {
  const own = {};
  own.promise = new Promise((resolve) => Object.assign(own, { resolve }));
  return own;
}

describe("a topic's entry for a member", () => {
  test("limits his subaddresses too, and his removal ends all that it allowed", async ({ world }) => {
    const { fred, barney, topic, address } = await room(world);
    const tab = await world.attach("barney/tab");
    await setEntry(fred, address, barney.name, "pubsub:subscribe");
    expect([await rightsOf(barney, topic), await rightsOf(tab, topic)]).toEqual([
      [250, 537],
      [250, 537],
    ]);

    await ask(barney, "subscribe", { topic, feed: true });
    expect(await said(fred, "removemember", { topic }, member(barney.name))).toBe("250");
    expect(await told(barney)).toMatchObject({ name: "cancel", attributes: { code: "537" } });
    expect([await rightsOf(barney, topic), await rightsOf(tab, topic)]).toEqual([
      [537, 537],
      [537, 537],
    ]);

    expect(await said(fred, "addmember", { topic }, member(barney.name))).toBe("250");
    expect(await rightsOf(tab, topic)).toEqual([250, 250]);
  });

  test.for([
    ["pubsub:subscribe", [250, 537]],
    ["pubsub:all", [250, 537]],
    ["pubsub:addmember", [537, 537]],
    ["all:none", [537, 537]],
    ["all:all", [250, 250]],
  ])("of %s is not widened by leaving an open topic", async ([actions, rights], { world }) => {
    const { fred, barney, topic, address } = await room(world, { open: true });
    await setEntry(fred, address, barney.name, actions);
    expect(await said(barney, "removemember", { topic }, member(barney.name))).toBe("250");
    expect(await rightsOf(barney, topic)).toEqual(rights);
    expect(await said(barney, "addmember", { topic }, member(barney.name))).toMatch(/^537/);
  });

  test("that bans him outlasts his removal and his return", async ({ world }) => {
    const { fred, barney, topic, address } = await room(world);
    await setEntry(fred, address, barney.name, "all:none");
    for (const operation of ["removemember", "addmember"])
      expect(await said(fred, operation, { topic }, member(barney.name))).toBe("250");
    expect(await rightsOf(await world.attach("barney/tab"), topic)).toEqual([537, 537]);
  });
});

test("the next holder of an erased user's address has nothing of what an entry allowed him", async ({
  world,
  deployment,
}) => {
  const { fred, topic, address } = await room(world);
  const wilma = world.name("wilma");
  const statusFor = async () =>
    (
      await new HttpCaller(deployment, await deployment.issueToken(wilma)).call(
        "GET",
        `/v1/topics/${topic}/messages`,
      )
    ).status;
  await setEntry(fred, address, wilma, "pubsub:subscribe");
  expect(await statusFor()).toBe(200);
  await adminOf(deployment).call("DELETE", `/v1/endpoints/${wilma}`);
  expect(await statusFor()).toBe(403);
});

test("an open topic takes a peer's topic, unless an entry shuts out that peer's services", async ({
  world,
}) => {
  const { fred, address } = await room(world, { open: true });
  const query = { owner: address, actor: "apex=pubsub/x@rubble.example", actions: "core:data", transID: 1 };
  const answer = () => fred.send(ACCESS, tag("query", query)).then(async () => (await told(fred)).name);
  expect(await answer()).toBe("allow");
  await setEntry(fred, address, "apex=*@rubble.example", "all:none");
  expect(await answer()).toBe("deny");
});

describe("subscribing another", () => {
  const forBarney = ({ topic, barney }) => ({ topic, subscriber: barney.name, duration: DAY });

  test("takes the right to send to him, then and with every message", async ({ world, clock }) => {
    const own = await room(world);
    const { fred, barney, address } = own;
    expect(await said(fred, "subscribe", forBarney(own))).toBe("250");
    await fred.send(address, "wanted");
    expect((await barney.take()).content).toBe("wanted");

    await setEntry(barney, barney.name, fred.name, "all:none");
    await fred.send(address, "unwanted");
    await clock.settle();
    expect(await barney.unread()).toEqual([]);
    expect(await said(fred, "subscribe", forBarney(own))).toMatch(/^537 .*core:data/);
  });

  test("counts against whoever does it, until the subscriber makes it his own or either is erased", async ({
    world,
    deployment,
  }) => {
    const own = await room(world);
    const { fred, barney, topic } = own;
    const items = async (pk, prefix) => (await deployment.table.query({ pk, prefix })).items.length;
    const counted = () =>
      Promise.all([fred, barney].map(({ name }) => items(`user#${digest(name)}`, "subscription#")));
    await said(fred, "subscribe", forBarney(own));
    expect(await counted()).toEqual([1, 0]);
    await said(barney, "subscribe", { topic, duration: 60 });
    expect(await counted()).toEqual([0, 1]);
    await said(fred, "subscribe", forBarney(own));
    expect(await counted()).toEqual([1, 0]);

    await adminOf(deployment).call("DELETE", `/v1/endpoints/${barney.name}`);
    expect([await counted(), await items(`subscribers#${digest(topic)}`)]).toEqual([[0, 0], 0]);
  });
});

test("cancelling a feed under another transID is refused, and the feed goes on", async ({ world }) => {
  const { fred, barney, topic, address } = await room(world);
  await ask(barney, "subscribe", { topic, feed: true, transID: 5 });
  expect(await said(barney, "cancel", { topic, feed: true, transID: 6 })).toMatch(
    /^550 transID 6 names no feed/,
  );
  expect(await said(barney, "cancel", { topic, transID: 5 })).toMatch(/^550 .* has only feeds/);
  expect(await said(fred, "cancel", { topic, subscriber: barney.name })).toMatch(/^553 .*Remove or ban/);
  await fred.send(address, "still");
  expect(messagesIn(await told(barney))).toEqual(["1 still"]);
  expect(await said(barney, "cancel", { topic, feed: true, transID: 5 })).toBe("250");
});

test.for(["h", "b", "w"])(
  "answering a made-up %s delivery does not tell who is online",
  async (kind, { world }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    for (const name of [barney.name, world.name("wilma")]) {
      fred.socket.send(`RPY ${kind}a${digest(name)}.madeup\n<ok/>`);
      expect((await fred.answerTo()).code).toBe(537);
    }
  },
);
