/** Work and storage in topics count against whoever causes them, and limits hold when requests race. */

import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, describe, expect } from "vitest";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { ApexClient, OK } from "../support/apex-client.ts";
import { data } from "../support/apex-xml.ts";
import { numbered, refusal } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { addressOf, ask, member, said } from "../support/topics.ts";

let onCall: ((call) => unknown) | undefined;
const test = testOnOwnStack({
  props: { topicsPerUser: 3, membersPerTopic: 200, topicBytesPerUser: 1_000_000, maxHistory: "1h" },
  onCall: (call) => onCall?.(call),
});
beforeEach(() => {
  onCall = undefined;
});

/** Fifteen seconds of this rate are 150 calls. */
async function attachThrifty({ deployment, world }, who) {
  const name = world.name(who);
  const token = await deployment.issueToken(name, { rate: 10 });
  return new ApexClient(await world.open(deployment.apexUrl, { token }), name).attach();
}

async function openTopic(owner, suffix = "") {
  const topic = owner.name.split("@")[0] + suffix;
  expect(await said(owner, "createtopic", { topic, open: true })).toBe("250");
  return { topic, address: addressOf(owner, topic) };
}

/** For how many calls, at 10 a second, the client's budget is not whole again after `since`, by default now. */
async function owed({ deployment }, { name }, since?: number) {
  await deployment.clock.settle();
  const budget = (await deployment.items()).find(({ pk }) => pk === `budget#endpoint#${name}`);
  return Math.max(0, (budget?.wholeAt ?? 0) - (since ?? deployment.clock.now())) / 100;
}

describe("the rate", () => {
  test("counts every item of a batch, and every KiB of an item", async ({ world, deployment, clock }) => {
    const [fred, wilma] = await Promise.all(
      ["fred", "wilma"].map((who) => attachThrifty({ deployment, world }, who)),
    );
    let since = clock.now();
    const members = numbered(150).map((n) => member(world.name(`barney${n}`)));
    expect(await said(fred, "createtopic", { topic: "crowd" }, ...members)).toBe("250");
    expect(await owed({ deployment }, fred, since)).toBeGreaterThan(300);

    const { address } = await openTopic(wilma);
    since = clock.now();
    for (const _ of numbered(4)) await wilma.send(address, "x".repeat(30_000));
    expect(await owed({ deployment }, wilma, since)).toBeGreaterThan(120);
    await clock.advance(MINUTE);
  });

  test("of a reader is spent by its further feeds", async ({ world, deployment, clock }) => {
    const [fred, barney] = await Promise.all([
      world.attach("fred"),
      attachThrifty({ deployment, world }, "barney"),
    ]);
    const { topic, address } = await openTopic(fred);
    for (const transID of numbered(5, 2)) await ask(barney, "subscribe", { topic, transID, feed: true });
    await clock.advance(20_000);
    const since = clock.now();
    const batch = numbered(20).map((n) => data({ from: fred.name, to: [address], content: n }));
    for (const each of batch) expect(await fred.request(each)).toEqual(OK);
    await barney.takeMany(100);
    expect(await owed({ deployment }, barney, since)).toBeGreaterThan(40);
  });
});

describe("what a user stores in topics", () => {
  const PAGE = "x".repeat(30_000);

  async function fill(client, address) {
    let stored = 0;
    let answer = await client.offer(address, PAGE);
    for (; answer.code === OK.code && stored < 100; stored++) answer = await client.offer(address, PAGE);
    expect(answer).toEqual(refusal(554, "1000000 bytes"));
    return stored * PAGE.length;
  }

  test("is bounded, until its topic is deleted or it expires", async ({ world, clock }) => {
    const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    const [first, second] = [await openTopic(barney, ".1"), await openTopic(barney, ".2")];
    expect(await fill(fred, first.address)).toSatisfy((bytes) => bytes > 900_000 && bytes <= 1_000_000);
    expect(await fred.offer(second.address, PAGE)).toEqual(refusal(554));
    expect(await barney.offer(first.address, PAGE)).toEqual(OK);

    expect(await said(barney, "deletetopic", { topic: first.topic })).toBe("250");
    expect(await fill(fred, second.address)).toBeGreaterThan(900_000);
    await clock.advance(HOUR);
    expect(await (await world.attach("fred")).offer(second.address, PAGE)).toEqual(OK);
  });

  test("costs few writes to count", async ({ world }) => {
    const fred = await world.attach("fred");
    const { address } = await openTopic(fred);
    let writes = 0;
    onCall = ({ body }) => void (body.includes("stored#") && writes++);
    for (const n of numbered(40)) await fred.send(address, n);
    expect(writes).toSatisfy((count) => count > 0 && count <= 12);
  });

  test("is kept no longer than maxHistory", async ({ world }) => {
    const fred = await world.attach("fred");
    expect(await said(fred, "createtopic", { topic: "annals", history: HOUR + 1 })).toMatch(/^501 .*3600000/);
    expect(await said(fred, "createtopic", { topic: "annals", history: HOUR })).toBe("250");
  });
});

describe("with slow writes, requests that race do not pass the limit on", () => {
  const slowWrites = ({ action }) => (/^(Put|BatchWrite)Item/.test(action) ? sleep(200) : undefined);
  const tabsOf = (world, count) => Promise.all(numbered(count).map((n) => world.attach(`fred/${n}`)));
  const tally = (answers, code) => answers.filter((each) => each.startsWith(code)).length;

  test("members", async ({ world }) => {
    const tabs = await tabsOf(world, 6);
    const { topic } = await openTopic(await world.attach("fred"));
    onCall = slowWrites;
    const answers = await Promise.all(
      tabs.map((tab, at) =>
        said(tab, "addmember", { topic }, ...numbered(90).map((n) => member(world.name(`barney${at}.${n}`)))),
      ),
    );
    expect([tally(answers, "250"), tally(answers, "554")]).toEqual([2, 4]);
    expect((await ask(tabs[0], "members", { topic })).text.split("\n")).toHaveLength(181);
  });

  test("topics", async ({ world }) => {
    const tabs = await tabsOf(world, 6);
    onCall = slowWrites;
    const create = (tab, topic) => said(tab, "createtopic", { topic: `race.${topic}` });
    const answers = await Promise.all(tabs.map(create));
    onCall = undefined;
    for (const n of numbered(3, 10)) answers.push(await create(tabs[0], n));
    expect([tally(answers, "250"), tally(answers, "554")]).toEqual([3, 6]);
  });
});
