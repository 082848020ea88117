/** Mailboxes at the size that the default limits allow, on a table that is slow to give a page. */

import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, vi } from "vitest";
import { connect } from "../../client/index.ts";
import { DAY, MINUTE } from "../../shared/core/limits.ts";
import { HOLD } from "../support/apex-xml.ts";
import { numbered } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const MESSAGES = 10_000;
/** With its XML, this is a ten-thousandth of 64 MiB. */
const FILLING = "x".repeat(6450);
const timeout = 10 * MINUTE;

let pageMs = 0;
const test = testOnOwnStack({
  props: { maxAttempts: 3 },
  onCall: async ({ action, body }) => {
    if (action === "Query" && body.includes("shelf#")) await sleep(pageMs);
  },
});

async function attached(world, who) {
  const name = world.name(who);
  const client = await connect({ url: world.target.apexUrl, token: await world.token(name) });
  onTestFinished(() => client.close());
  client.on("error", () => {});
  return client.attach(name);
}

test("a reader comes back to a full mailbox, asks questions, and fails at one in a hundred", {
  timeout,
}, async ({ world, clock, deployment }) => {
  pageMs = 100;
  const to = world.name("barney");
  const sender = await attached(world, "fred");
  for (let first = 0; first < MESSAGES; first += 500)
    await Promise.all(numbered(500, first).map((n) => sender.send(to, `${n} ${FILLING}`, { hold: true })));
  await expect(sender.send(to, "more", { hold: true })).rejects.toMatchObject({ code: 450 });
  await sender.detach();
  const record = async () =>
    (await deployment.items()).find(({ name, sk }) => name === to && sk === "record");
  expect((await record()).bytes / 2 ** 20).toBeGreaterThan(63);
  // All of it has to reach the shelf, since SQS has forgotten it by then.
  await clock.advance(15 * DAY);

  const [barney, wilma] = await Promise.all([attached(world, "barney"), attached(world, "wilma")]);
  wilma.listen((message) => message.reply(`re ${message.text()}`));
  const [handled, answers, failures] = [[], [], []];
  barney.listen(async (message) => {
    const n = Number.parseInt(message.text(), 10);
    if (n < 100 && message.attempt === 1)
      answers.push((await barney.request(wilma.address, String(n), { hold: n % 2 === 0 })).text());
    if (n % 100 === 50) throw failures.push(message.attempt);
    handled.push(n);
  });
  await vi.waitUntil(() => handled.length >= 0.99 * MESSAGES && failures.length >= 300, {
    timeout,
    interval: 200,
  });
  expect(answers).toEqual(numbered(100).map((n) => `re ${n}`));
  expect(handled).toEqual(
    numbered(MESSAGES)
      .map(Number)
      .filter((n) => n % 100 !== 50),
  );
  expect(failures.sort()).toEqual([1, 2, 3].flatMap((attempt) => Array(100).fill(attempt)));

  await clock.advance(2 * MINUTE);
  expect((await deployment.items()).filter(({ state }) => state === "set-aside")).toHaveLength(100);
  expect(await record()).not.toHaveProperty("count");
});

test("data that is sent behind a long shelf leaves SQS in time, though a page takes 2.5 s", {
  timeout,
}, async ({ world, clock }) => {
  pageMs = 2500;
  const to = world.name("barney");
  const fred = await world.attach("fred");
  // They fill seven pages of 1 MB, which is more than one run can read.
  for (const n of numbered(270)) await fred.send(to, `${n} ${"x".repeat(26_000)}`, HOLD);
  await clock.advance(13 * DAY);
  await (await world.attach("fred")).send(to, "270 ", HOLD);
  await clock.advance(16 * DAY);
  const contents = await (await world.attach("barney", { batch: "1" })).read(271);
  expect(contents.map((content) => content.split(" ")[0])).toEqual(numbered(271));
});
