/** Sockets that end without a `$disconnect`, or whose clients vanish while the gateway keeps them open. */

import { expect, onTestFinished } from "vitest";
import { backend } from "../../client/backend.ts";
import { connect } from "../../client/index.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { attach, SHARED } from "../support/apex-xml.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { ask, room, told } from "../support/topics.ts";

const test = testOnOwnStack();
const apiOf = ({ httpUrl: url, adminToken: token }) => backend({ url, token });
const tab = async (world, who = "barney") => (await world.connect(who)).attach(SHARED);
const presentIn = async (client, topic) => (await ask(client, "present", { topic })).text;

test("a quiet room and presence agree within five minutes, and lastSeen follows the last message", async ({
  world,
  clock,
  deployment,
}) => {
  const { fred, barney, topic } = await room(world);
  await ask(barney, "subscribe", { topic, feed: true });
  await clock.advance(3 * MINUTE);
  const saidAt = clock.now();
  expect(await presentIn(barney, topic)).toBe(barney.name);
  await deployment.cut({ name: barney.name, disconnect: false });
  await clock.advance(5 * MINUTE);
  expect(await presentIn(fred, topic)).toBe("");
  const { online, lastSeen } = await apiOf(deployment).presence(barney.name);
  expect(online).toBe(false);
  expect(lastSeen).toBeGreaterThanOrEqual(saidAt);
});

test("a feed that follows the roster hears of it unasked", async ({ world, clock, deployment }) => {
  const { fred, barney, topic } = await room(world);
  await ask(barney, "subscribe", { topic, feed: true });
  await ask(fred, "subscribe", { topic, feed: true, roster: true });
  await clock.advance(7 * MINUTE);
  await told(fred);
  await Promise.all([fred.socket.ping(), deployment.cut({ name: barney.name, disconnect: false })]);
  await clock.advance(5 * MINUTE);
  const { children } = await told(fred);
  expect(children.map(({ name, text }) => `${name} ${text}`)).toEqual(["joined ", `left ${barney.name}`]);
});

test("a room with more feeds than a request checks is answered without its ghosts", async ({
  world,
  deployment,
}) => {
  const { fred, barney, topic } = await room(world);
  for (let transID = 1; transID <= 50; transID++)
    await ask(barney, "subscribe", { topic, feed: true, transID });
  const phone = await world.attach("fred/phone");
  await ask(phone, "subscribe", { topic, feed: true });
  await deployment.cut({ name: phone.name, disconnect: false });
  expect(await presentIn(fred, topic)).toBe(barney.name);
});

test("a subaddress that ended unseen days ago was last seen no earlier than its last message", async ({
  world,
  clock,
  deployment,
}) => {
  const phone = await world.attach("barney/phone");
  await clock.advance(5 * MINUTE);
  const saidAt = clock.now();
  await phone.send(world.name("fred"), "bye");
  await deployment.cut({ name: phone.name, disconnect: false });
  await clock.advance(3 * DAY);
  for (const name of [phone.name, world.name("barney")]) {
    const { lastSeen } = await apiOf(deployment).presence(name);
    expect(lastSeen).toBeGreaterThanOrEqual(saidAt);
    expect(lastSeen).toBeLessThan(saidAt + 2 * HOUR);
  }
});

test("a reconnection ends the old socket's feeds, as does a post that finds a tab gone", async ({
  world,
  deployment,
}) => {
  const { fred, barney, topic } = await room(world, { open: true });
  const [wilma, sibling] = [await tab(world, "wilma"), await tab(world, "wilma")];
  for (const each of [barney, wilma]) await ask(each, "subscribe", { topic, feed: true });
  expect(await presentIn(fred, topic)).toBe(`${barney.name}\n${wilma.name}`);

  await deployment.cut({ name: barney.name, disconnect: false });
  await world.attach("barney");
  const { id } = (await deployment.connections()).find(({ context }) => context.name === wilma.name);
  await deployment.cut({ connectionId: id, disconnect: false });
  await fred.send(wilma.name, "hello");
  await sibling.receive();
  expect(await presentIn(fred, topic)).toBe("");
});

test("half-open tabs make room though messages keep coming, and living ones stay", async ({
  world,
  clock,
  deployment,
}) => {
  const [{ name }] = await Promise.all(Array.from({ length: 18 }, () => tab(world)));
  await deployment.cut({ name, halfOpen: true });
  // A raw client answers every message. The SDK answers no live one, and so has to be asked.
  const [fred, raw] = [await world.attach("fred"), await tab(world)];
  const client = await connect({ url: deployment.apexUrl, token: await world.token(name) });
  onTestFinished(() => client.close());
  await client.attach(name, { shared: true });
  const socketsOf = async () =>
    (await deployment.connections()).filter(({ context }) => context.name === name).map(({ id }) => id);
  const living = (await socketsOf()).slice(-2);

  const newcomer = await world.connect("barney");
  expect(await newcomer.request(attach(name, 1, SHARED))).toMatchObject({ code: 554 });
  for (let round = 0; round < 3; round++) {
    await clock.advance(5 * MINUTE - SECOND);
    await fred.send(name, "tick");
    await raw.receive();
    await raw.socket.ping();
  }
  await tab(world);
  expect((await socketsOf()).slice(0, -1)).toEqual(living);
  expect(await raw.unread()).toEqual([]);
}, 60_000);
