/** The operator's commands for held data, and what senders and readers see of them. */

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { OK } from "../support/apex-client.ts";
import { HOLD, statusRequest } from "../support/apex-xml.ts";
import { fault, numbered, refusal } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { command } from "../support/wos-client.ts";
import { buildCommand, start } from "./command.ts";

const cwd = mkdtempSync(join(tmpdir(), "apex-wos-cli-"));
const main = await buildCommand(join(cwd, "command"));
mkdirSync(join(cwd, ".apex-wos"));
afterAll(() => rmSync(cwd, { recursive: true }));

const metrics = [];
const test = testOnOwnStack({
  props: { maxAttempts: 3, mailboxesPerSender: 2, bytesPerSender: "1MiB" },
  onLog: ({ text }) => void metrics.push(text),
});

function run(deployment, ...args) {
  writeFileSync(
    join(cwd, ".apex-wos/local.json"),
    JSON.stringify({ pid: process.pid, deployments: [deployment] }),
  );
  return start(main, args, { cwd }).ended;
}

async function json(deployment, ...args) {
  const result = await run(deployment, "--json", ...args);
  expect(result).toMatchObject({ code: 0 });
  return result.json()[0];
}

/** Says "not now" to the next delivery, three times. Gives the deliveries. */
async function putOffThrice(reader, clock) {
  const deliveries = [];
  for (const pause of [1, 2, 0]) {
    deliveries.push(await reader.take());
    reader.reject(deliveries.at(-1), 350, "not now");
    await reader.socket.ping();
    await clock.advance(pause * SECOND);
  }
  return deliveries;
}

test("after its last attempt a message is set aside, reported, listed, redriven and deleted", async ({
  world,
  clock,
  deployment,
}) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
  await fred.send(barney.name, "hard", HOLD, statusRequest());
  const [first, second, third] = await putOffThrice(barney, clock);
  expect(second.at - first.at).toBeGreaterThanOrEqual(SECOND);
  expect(third.at - second.at).toBeGreaterThanOrEqual(2 * SECOND);
  expect(await fred.report()).toMatchObject({ code: 550, text: expect.stringContaining("set aside") });
  await expect.poll(() => metrics.join()).toContain('"SetAside":1');

  await Promise.all([fred.socket.close(), barney.socket.close()]);
  await clock.advance(1000 * HOUR);
  const back = await world.attach("barney");
  expect(await back.unread()).toEqual([]);
  expect(await json(deployment, "status")).toMatchObject({
    setAside: 1,
    endpoints: [{ endpoint: back.name, held: 0, setAside: 1 }],
  });
  expect((await json(deployment, "set-aside", "list", back.name)).messages).toMatchObject([
    { id: first.id, from: fred.name, to: back.name, attempts: 3 },
  ]);

  expect(await run(deployment, "set-aside", "redrive")).toMatchObject({
    code: 1,
    err: expect.stringContaining("--all"),
  });
  expect(await run(deployment, "set-aside", "delete", "--id", "other")).toMatchObject({ code: 1 });
  expect(await json(deployment, "set-aside", "redrive", "--id", first.id)).toEqual({ redriven: 1 });
  expect((await putOffThrice(back, clock)).map(({ id }) => id)).toEqual(
    [4, 5, 6].map((n) => `${first.id}~${n}`),
  );
  await clock.settle();
  expect(await json(deployment, "set-aside", "delete", back.name)).toEqual({ deleted: 1 });
  expect((await run(deployment, "set-aside", "list")).out).toBe("Nothing is set aside.\n");
  expect(await (await world.attach("fred")).unread()).toEqual([]);
});

test("a reader that is only slow or away has nothing set aside", async ({ world, clock }) => {
  await (await world.attach("fred")).send(world.name("barney"), "patient", HOLD);
  const ids = new Set();
  for (const _ of numbered(5)) {
    const barney = await world.takeOver("barney");
    ids.add((await barney.take()).id);
    await clock.advance(2 * MINUTE);
    ids.add((await barney.take()).id);
  }
  expect([...ids]).toEqual([expect.not.stringContaining("~")]);
});

test("a WOS message is set aside too, and its commands get replies that say so", async ({
  world,
  clock,
  deployment,
}) => {
  const [alpha, beta] = await world.applications("alpha", "beta");
  const [replies, mqid] = [await alpha.serve(), await beta.serve()];
  const { id, commandIds } = await alpha.send(beta.node, [command("hard")]);
  expect(await beta.refusal("WOS_Defer", { mqid, id })).toEqual(fault("unknown-message"));
  for (const attempt of [undefined, 2, 3]) {
    expect((await beta.wait(mqid)).attempt).toBe(attempt);
    await beta.call("WOS_Defer", { mqid, id });
    await clock.advance(3 * SECOND);
  }
  expect((await alpha.wait(replies)).triplets).toMatchObject([
    { type: "REPLY", name: commandIds[0] },
    { type: "METADATA", name: "error", value: expect.stringContaining("set aside") },
  ]);
  expect(await beta.get(mqid)).toBeNull();
  expect((await json(deployment, "set-aside", "list", "--node", beta.node)).messages).toMatchObject([
    { id, from: alpha.node },
  ]);
  await json(deployment, "set-aside", "redrive", "--all");
  expect(await beta.wait(mqid)).toMatchObject({ id, attempt: 4 });
  await beta.call("WOS_Acknowledge", { mqid, id });

  const [near, far] = await alpha.connectTo(beta);
  await alpha.say(near, "hello");
  expect(await beta.refusal("WOS_Defer", { mqid: far, id: (await beta.wait(far)).id })).toEqual(
    fault("wrong-state"),
  );
});

test("purge frees what mistyped addresses have used up, and reports to the sender", async ({
  world,
  deployment,
}) => {
  const fred = await world.attach("fred");
  const [typo, other, barney] = ["branye", "barnye", "barney"].map((who) => world.name(who));
  for (const n of [1, 2]) await fred.send(typo, "lost", HOLD, statusRequest(n));
  await fred.send(other, "lost", HOLD);
  expect(await fred.offer(barney, "hello", HOLD)).toEqual(refusal(450, "unread"));

  expect(await json(deployment, "purge", typo, "--dry-run")).toMatchObject({ purged: 2 });
  expect(await fred.unread()).toEqual([]);
  expect((await run(deployment, "purge", typo)).out).toBe(`Purged 2 messages for ${typo}.\n`);
  expect(await fred.reports(2)).toEqual(["example.com 1 550", "example.com 2 550"]);
  await expect.poll(() => fred.offer(barney, "hello", HOLD)).toEqual(OK);

  const reader = await world.attach("branye");
  await fred.send(typo, "afterwards", HOLD);
  expect(await reader.read(1)).toEqual(["afterwards"]);
  expect(await json(deployment, "purge", world.name("nobody"))).toMatchObject({ purged: 0 });
  expect(await run(deployment, "purge", "fred@example.org")).toMatchObject({
    code: 1,
    err: expect.stringContaining("its own deployment"),
  });
});

test("a sender's unread bytes are limited too, and reading frees them", async ({ world }) => {
  const fred = await world.attach("fred");
  const large = "x".repeat(250_000);
  for (const who of ["barney", "barney", "wilma", "wilma"]) await fred.send(world.name(who), large, HOLD);
  expect(await fred.offer(world.name("wilma"), large, HOLD)).toEqual(refusal(450, "1048576 bytes"));
  await (await world.attach("barney")).read(2);
  await expect.poll(() => fred.offer(world.name("wilma"), large, HOLD)).toEqual(OK);
});

const testWithDefaults = testOnOwnStack({});

testWithDefaults(
  "purge empties a full mailbox, and reports to all who asked",
  { timeout: 5 * MINUTE },
  async ({ world, clock, deployment }) => {
    const fred = await world.attach("fred", { batch: "1" });
    const typo = world.name("branye");
    for (const n of numbered(97)) await fred.sendAll(typo, numbered(100, 100 * Number(n)), HOLD);
    for (const _ of numbered(3)) await fred.sendAll(typo, numbered(100), HOLD, statusRequest());
    expect(await fred.offer(typo, "more", HOLD)).toEqual(refusal(450, typo));

    expect(await json(deployment, "purge", typo)).toMatchObject({ purged: 10_000 });
    expect(await fred.reports(300)).toEqual(Array(300).fill("example.com 1 550"));
    await clock.advance(2 * MINUTE);
    await fred.send(typo, "afterwards", HOLD);
    expect(await (await world.attach("branye")).read(1)).toEqual(["afterwards"]);
  },
);
