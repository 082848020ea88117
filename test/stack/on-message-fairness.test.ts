/** A function serves all users, and none of them can use up what it needs for the others. */

import { randomUUID } from "node:crypto";
import { expect } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { uniqueName } from "../sdk/rooms.ts";
import { numbered } from "../support/expectations.ts";
import { Witness } from "../support/handlers/witness.ts";
import { callerFor, HttpCaller } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { said } from "../support/topics.ts";

const FILE = "test/support/handlers/on-message.ts";
const SUPPORT = "support@example.com";

const witness = await Witness.start();
const launches = [];
const test = testOnOwnStack({
  onMessage: { support: FILE, "topics:orders.*": FILE },
  props: { identityRate: 1, mailboxesPerSender: 2 },
  onLog() {},
  onCall({ action, resource, body }) {
    if (action === "Invoke" && resource.includes("OnMessage")) launches.push(JSON.parse(body));
  },
});

/** A user whose rate is not in the way. */
async function quickCaller(world, who: string) {
  const name = world.name(who);
  return { name, caller: new HttpCaller(world.target, await world.target.issueToken(name, { rate: 1000 })) };
}

async function untilRefused(call: () => Promise<{ status: number }>) {
  for (let calls = 0; calls < 150; calls++) {
    const answer = await call();
    if (answer.status >= 400) return answer;
  }
  return undefined;
}

test("its pulls and replies go on past its rate, while an ordinary token's pulls do not", async ({
  world,
  clock,
  deployment,
}) => {
  const { name, caller: fred } = await quickCaller(world, "fred");
  await fred.sent({ to: SUPPORT, text: "first" });
  await witness.seen(1);
  const itself = new HttpCaller(deployment, launches.at(-1).token);
  const topic = uniqueName();
  await fred.call("POST", "/v1/topics", { name: topic, open: true });
  const publish = () => itself.call("POST", `/v1/topics/${topic}/messages`, { text: "" });
  expect(await untilRefused(publish)).toMatchObject({ status: 429 });

  const pull = { reader: randomUUID(), leave: true };
  for (const _ of numbered(5)) {
    expect(await itself.call("POST", `/v1/endpoints/${SUPPORT}/pull`, pull)).toMatchObject({ status: 200 });
    await itself.sent({ to: name, text: "" });
  }
  expect(await untilRefused(() => itself.send({ to: "support/next@example.com", text: "" }))).toMatchObject({
    status: 429,
  });
  const barney = await callerFor(world, "barney");
  const own = `/v1/endpoints/${world.name("barney")}/pull`;
  expect(await untilRefused(() => barney.call("POST", own, pull))).toMatchObject({ status: 429 });
  await clock.advance(MINUTE);
});

test("a sender pays for the pulls of its messages", async ({ world, deployment }) => {
  const statusAfter = async (who: string, base: string): Promise<number> => {
    const caller = new HttpCaller(deployment, await deployment.issueToken(world.name(who), { rate: 1 }));
    // Live data for an address that nobody reads costs next to nothing.
    await caller.sent({ to: `${base}/1@example.com`, text: "" });
    return (await caller.send({ to: `${base}/1@example.com`, text: "" })).status;
  };
  expect([await statusAfter("fred", "nobody"), await statusAfter("barney", "support")]).toEqual([202, 429]);
});

test.for(["a topic's", "an address's"])(
  "replies that %s function holds for subaddresses that never read cost only their user",
  async (kind, { world, clock, deployment }) => {
    const [fred, wilma] = [await quickCaller(world, "fred"), await quickCaller(world, "wilma")];
    const topic = `orders.${uniqueName()}`;
    await fred.caller.call("POST", "/v1/topics", { name: topic, open: true });
    await (kind === "a topic's"
      ? fred.caller.call("POST", `/v1/topics/${topic}/messages`, { text: "" })
      : fred.caller.sent({ to: SUPPORT, text: "" }));
    await witness.seen(1);
    const itself = new HttpCaller(deployment, launches.at(-1).token);
    const replyTo = (who: string) => itself.send({ to: world.name(who), text: "Noted", hold: true });

    for (const who of ["fred/1", "fred/2"]) expect((await replyTo(who)).status).toBe(202);
    expect((await replyTo("fred/3")).body).toMatchObject({ code: 450 });
    expect((await replyTo("wilma")).status).toBe(202);
    // What he may send is another allowance.
    await fred.caller.sent({ to: wilma.name, text: "", hold: true });
    await clock.settle();
  },
);

test("a topic's function past its rate cannot go round it, and goes on in another topic", async ({
  world,
  deployment,
  clock,
}) => {
  const { caller: fred } = await quickCaller(world, "fred");
  const functions = [];
  for (const count of [1, 2]) {
    const topic = `orders.${uniqueName()}`;
    await fred.call("POST", "/v1/topics", { name: topic });
    await fred.call("POST", `/v1/topics/${topic}/messages`, { text: "" });
    await witness.seen(count);
    const itself = new HttpCaller(
      deployment,
      launches.findLast(({ endpoint }) => endpoint.includes(topic)).token,
    );
    const publish = (text) => itself.call("POST", `/v1/topics/${topic}/messages`, { text });
    functions.push({
      publish,
      send: () => itself.send({ to: `apex=pubsub/${topic}@example.com`, text: "" }),
    });
  }
  const [busy, quiet] = functions;
  expect(await untilRefused(() => busy.publish("x".repeat(200_000)))).toMatchObject({ status: 429 });
  expect([(await busy.send()).status, (await quiet.publish("")).status]).toEqual([429, 201]);
  await clock.advance(MINUTE);
});

test("nobody can subscribe a function's address, which would get nothing", async ({ world }) => {
  const [fred, topic] = [await world.attach("fred"), uniqueName()];
  expect(await said(fred, "subscribe", { topic, subscriber: SUPPORT, duration: 60 })).toMatch(
    /^553 a function reads/,
  );
});
