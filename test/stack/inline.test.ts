/** The usual held message, which is stored in its mailbox's record. */

import { beforeEach, expect } from "vitest";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { OK } from "../support/apex-client.ts";
import { data, HOLD } from "../support/apex-xml.ts";
import { numbered } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const LEAN = { lean: "1", instance: "an-instance-of-the-sdk" };
let calls = [];
let onCall: ((call) => unknown) | undefined;
const test = testOnOwnStack({
  onCall(call) {
    calls.push(call);
    return onCall?.(call);
  },
  onLog() {},
});
beforeEach(() => {
  calls = [];
  onCall = undefined;
});

const queued = () =>
  calls.filter(({ action, resource }) => action === "SendMessage" && /fifo$/.test(resource));
const pair = (world) => Promise.all([world.attach("fred", LEAN), world.attach("barney", LEAN)]);

function sendKeyed(from, to, id, content) {
  from.socket.send(`MSG ${id}\n${data({ from: from.name, to: [to.name], content, options: [HOLD] })}`);
  return from.answerTo(id);
}

async function readAndSettle(reader, clock) {
  const [content] = await reader.read(1);
  await reader.socket.ping();
  await clock.settle();
  return content;
}

test("it takes no queue, and nothing of it stays once it is answered", async ({
  world,
  clock,
  deployment,
}) => {
  const [fred, barney] = await pair(world);
  for (const n of numbered(3)) {
    await sendKeyed(fred, barney, `once~message-number-${n}`, `secret ${n}`);
    expect(await readAndSettle(barney, clock)).toBe(`secret ${n}`);
  }
  expect(queued()).toEqual([]);
  await clock.advance(9 * MINUTE);
  expect(JSON.stringify(await deployment.items())).not.toContain("secret");
});

test("unanswered, it comes again ahead of what was queued behind it", async ({ world, clock }) => {
  const [fred, barney] = await pair(world);
  for (const text of ["inline", "queued"]) await fred.send(barney.name, text, HOLD);
  await barney.takeMany(2);
  expect(new Set(queued().map(({ body }) => />(\w+)<\/data-content/.exec(body)[1]))).toEqual(
    new Set(["queued"]),
  );
  await barney.socket.drop();
  await clock.advance(3 * HOUR);
  expect(await (await world.attach("barney")).read(2)).toEqual(["inline", "queued"]);
});

test.for([
  ["while it is inline", 0],
  ["after another sender's has replaced it", 1],
  ["after the alarm has dropped it", 0, 9 * MINUTE],
])("a repeat makes no second copy %s", async ([, others, pause = 0], { world, clock }) => {
  const [[fred, barney], wilma] = await Promise.all([pair(world), world.attach("wilma", LEAN)]);
  await sendKeyed(fred, barney, "once~the-only-message", "one");
  await readAndSettle(barney, clock);
  for (const text of numbered(others)) {
    await sendKeyed(wilma, barney, "once~another-message", text);
    await readAndSettle(barney, clock);
  }
  await clock.advance(pause);
  expect(await sendKeyed(fred, barney, "again~the-only-message", "one")).toEqual(OK);
  await fred.send(barney.name, "end", HOLD);
  expect(await barney.read(1)).toEqual(["end"]);
});

test("the alarm brings one whose post was lost", async ({ world, clock }) => {
  const [fred, barney] = await pair(world);
  onCall = ({ action, body }) =>
    action === "PostToConnection" && body.includes("swallowed") ? { status: 200 } : undefined;
  await fred.send(barney.name, "swallowed", HOLD);
  expect(await barney.unread()).toEqual([]);
  onCall = undefined;
  await clock.advance(8.5 * MINUTE);
  expect(await barney.read(1)).toEqual(["swallowed"]);
});

test("a lean connection need not be attached, but sends only as its token allows", async ({ world }) => {
  const [fred, barney] = await Promise.all([world.connect("fred", LEAN), world.attach("barney")]);
  await fred.send(barney.name, "mine");
  const forged = data({ from: world.name("wilma"), to: [barney.name], content: "hers" });
  expect(await fred.request(forged)).toMatchObject({ code: 537 });
  expect([await barney.read(1), await barney.unread()]).toEqual([["mine"], []]);
});

test("an id that ends in ~n still gets its ok on any other connection", async ({ world }) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
  expect(await sendKeyed(fred, barney, "1~n", "hello")).toEqual(OK);
});
