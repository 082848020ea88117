/** One identity must not be able to run up the bill, or slow the others. */

import { beforeEach, describe, expect, onTestFinished } from "vitest";
import { connect, connectWos } from "../../client/index.ts";
import { DAY, HOUR, MINUTE } from "../../shared/core/limits.ts";
import { ApexClient, OK } from "../support/apex-client.ts";
import { data, HOLD, statusRequest } from "../support/apex-xml.ts";
import { fault, numbered, refusal } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { command, VERSION } from "../support/wos-client.ts";

/** Fifteen seconds of this are 300 calls, or sixty live messages. */
const RATE = 20;
/** A client that waits for each answer passes this rate even on a busy machine. */
const LOW_RATE = 8;
let calls = [];
const test = testOnOwnStack({
  props: {
    identityRate: RATE,
    reportsPerHour: 1000,
    mailboxMessages: 20,
    maxFileBytes: 100,
    uploadBytesPerDay: 250,
  },
  onCall: (call) => void (call.function.endsWith("Session") && calls.push(call)),
});
beforeEach(() => {
  calls = [];
});

/** Makes one request after another, and gives the first that is refused. */
async function untilRefused(request) {
  for (let count = 0; count < 1000; count++) {
    const refused = await request();
    if (refused && refused.code !== OK.code) return { count, refused };
  }
  throw new Error("Nothing was refused.");
}

async function attachWithRate({ deployment, world }, who, rate) {
  const name = world.name(who);
  const token = await deployment.issueToken(name, { rate });
  return new ApexClient(
    await world.open(deployment.apexUrl, { token, query: { batch: "1" } }),
    name,
  ).attach();
}

describe("past its rate", () => {
  test("an identity is refused quickly on all its sockets, and nobody else is", async ({ world, clock }) => {
    const [fred, phone, barney] = await Promise.all(
      ["fred", "fred/phone", "barney"].map((who) => world.attach(who)),
    );
    const { count, refused } = await untilRefused(() => fred.offer(barney.name, "hello"));
    expect(count).toBeGreaterThan(50);
    expect(refused).toEqual(refusal(421, /20 calls a second; retry after \d+ ms$/));
    expect(await barney.takeMany(count)).toHaveLength(count);

    // PINGs cannot be refused, but they count.
    for (const _ of numbered(30)) await fred.socket.ping();
    await clock.settle();
    calls = [];
    expect(await phone.offer(barney.name, "from the phone", HOLD)).toEqual(refusal(421));
    expect(calls[0].action).toBe("PostToConnection");
    await barney.send(fred.name, "still heard", HOLD);
    expect(await fred.read(1)).toEqual(["still heard"]);
    await clock.advance(MINUTE);
    await fred.send(barney.name, "again");
    expect(await barney.read(1)).toEqual(["again"]);
  });

  test("a client that ignores refusals is cut off, and cannot come back at once", async ({
    world,
    clock,
  }) => {
    const fred = await world.attach("fred");
    const flood = async () => {
      for (const _ of numbered(2000)) await fred.offer(fred.name, "again");
    };
    await expect(flood()).rejects.toThrow("the socket closed");
    await expect(world.connect("fred")).rejects.toThrow("429");
    await world.attach("barney");
    await clock.advance(MINUTE);
    await world.attach("fred");
  });

  test("a node may not send, but goes on reading", async ({ world }) => {
    const [alpha, beta] = await world.applications("alpha", "beta");
    const mqid = await alpha.serve();
    await beta.sendAll(alpha.node, ["bowl"]);
    const { refused } = await untilRefused(() =>
      alpha.refusal("WOSRP_Request", { host: beta.node, version: VERSION }),
    );
    expect(refused.data).toEqual({
      reason: "limit-exceeded",
      temporary: true,
      retryAfter: expect.any(Number),
    });
    expect(await alpha.drain(mqid)).toEqual(["bowl"]);
  });

  test("the APEX client waits, and loses neither data nor order nor its socket", async ({
    world,
    deployment,
  }) => {
    const barney = await attachWithRate({ deployment, world }, "barney", 10_000);
    const token = await deployment.issueToken(world.name("fred"), { rate: LOW_RATE });
    const client = await connect({ url: deployment.apexUrl, token });
    onTestFinished(() => client.close());
    const events = [];
    client.on("status", ({ type }) => events.push(type));
    client.on("throttled", () => events.push("throttled"));
    const fred = await client.attach(world.name("fred"));
    const sent = [];
    while (events.length < 2 && sent.length < 1000) {
      const [live, held] = numbered(2, sent.length);
      sent.push(live, held);
      await Promise.all([fred.send(barney.name, live), fred.send(barney.name, held, { hold: true })]);
      expect(await barney.read(2)).toEqual([live, held]);
    }
    expect(new Set(events)).toEqual(new Set(["throttled"]));
    expect(await barney.unread()).toEqual([]);
  });

  test("the WOS client does the same", async ({ world, deployment }) => {
    const beta = world.node("beta");
    const token = await deployment.issueToken(world.node("alpha"), { rate: LOW_RATE });
    const server = await connectWos({
      url: deployment.wosUrl,
      token: await deployment.issueToken(beta, { rate: 10_000 }),
    });
    const client = await connectWos({ url: deployment.wosUrl, token });
    onTestFinished(() => void [client.close(), server.close()]);
    const events = [];
    client.on("status", ({ type }) => events.push(type));
    client.on("throttled", () => events.push("throttled"));
    const queue = await server.registerConnectionlessServer(VERSION);
    for (let sent = 0; events.length < 2 && sent < 1000; sent += 2) {
      const names = numbered(2, sent);
      await Promise.all(names.map((name) => client.send(beta, VERSION, [command(name)])));
      for (const name of names) expect((await queue.wait()).triplets[0].name).toBe(name);
    }
    expect(new Set(events)).toEqual(new Set(["throttled"]));
  });
});

test("a backend's token has a rate of its own, and counting it costs no call for most messages", async ({
  world,
  deployment,
  clock,
}) => {
  const backend = await attachWithRate({ deployment, world }, "backend", 1000);
  await clock.settle();
  calls = [];
  for (const n of numbered(150)) await backend.send(backend.name, n);
  await clock.settle();
  const counting = calls.filter(({ body }) => body.includes("budget#"));
  expect(counting.length).toBeLessThanOrEqual(6);
  expect(calls.length - counting.length).toBe(3 * 150);
});

describe("reports", () => {
  const unroutable = (count) => numbered(count).map((n) => `fred${n}@nowhere.example`);
  const eight = numbered(8, 1).map((n) => statusRequest(Number(n)));

  test("are refused if their mailbox has no room for all that are asked for", async ({ world, clock }) => {
    const fred = await world.attach("fred");
    const asking = (count) => data({ from: fred.name, to: unroutable(count), options: [HOLD, ...eight] });
    await clock.settle();
    calls = [];
    expect(await fred.request(asking(100))).toEqual(refusal(450, "reports"));
    expect(calls.length).toBeLessThan(5);
    expect(await fred.requestAll([asking(2), asking(1)])).toEqual([OK, refusal(450, "reports")]);
    expect(await fred.takeMany(16)).toHaveLength(16);
    expect(await fred.unread()).toEqual([]);
  });

  test("travel together, and have a limit for the hour", async ({ world, clock }) => {
    const fred = await world.attach("fred", { batch: "1" });
    const asking = data({ from: fred.name, to: unroutable(100), options: eight });
    await clock.settle();
    calls = [];
    expect(await fred.request(asking)).toEqual(OK);
    expect(await fred.takeMany(800)).toHaveLength(800);
    await clock.settle();
    expect(calls.length).toBeLessThan(40);
    expect(await fred.request(asking)).toEqual(refusal(450, "1000 reports an hour"));
    expect(await fred.offer(fred.name, "asks for none")).toEqual(OK);
    await clock.advance(HOUR);
    expect(await (await world.attach("fred")).request(asking)).toEqual(OK);
  });
});

test("refusing a payload costs a few calls for each of its segments, and leaves none", async ({
  world,
  deployment,
  clock,
}) => {
  const fred = await attachWithRate({ deployment, world }, "fred", 10_000);
  const text = "x".repeat(3000);
  await clock.settle();
  calls = [];
  for (const n of numbered(120, 1)) fred.socket.send(`MSG big ${text.length} ${n}/120\n${text}`);
  expect(await fred.answerTo("big")).toEqual(refusal(554, "262144"));
  expect(await fred.unread()).toEqual([]);
  await clock.settle();
  expect(calls.length).toBeLessThan(5 * 120);
  expect((await deployment.items()).filter(({ sk }) => sk.startsWith("segment#"))).toEqual([]);
});

test("a node may ask to upload only so much in a day", async ({ world, clock }) => {
  const [alpha, again, beta] = await world.applications("alpha", "alpha", "beta");
  const ask = (client, size) => client.refusal("WOS_CreateFile", { size });
  const answers = await Promise.all([alpha, again, alpha, again].map((client) => ask(client, 100)));
  expect(answers.filter(Boolean)).toEqual(Array(2).fill(fault("limit-exceeded", "250 bytes of files a day")));
  expect([await ask(alpha, 50), await ask(beta, 100)]).toEqual([undefined, undefined]);
  await clock.advance(DAY / 2);
  expect(await ask(await world.application("alpha"), 100)).toBeUndefined();
});
