import { describe, expect } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { attach, terminate } from "../support/apex-xml.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { ask, hear, poll, publishOwn, subscribe, tuple } from "../support/presence.ts";

/** The bodies of the calls that the functions have made. */
const calls = [];
let fault = (_call) => undefined;
const test = testOnOwnStack({
  onCall(call) {
    if (call.service !== "lambda") calls.push(call.body);
    return fault(call);
  },
});

/** Fred subscribes to barney, who is attached. */
async function followed(world, who = "barney") {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach(who)]);
  expect((await ask(fred, subscribe(world.name("barney"), 1))).online).toBe(true);
  return [fred, barney];
}

/** Lets time pass, and keeps the clients from being closed as idle. */
async function pass(clock, ms, ...clients) {
  for (let left = ms; left > 0; left -= 5 * MINUTE) {
    await Promise.all(clients.map(({ socket }) => socket.ping()));
    await clock.advance(Math.min(left, 5 * MINUTE));
  }
}

describe("leaving", () => {
  test.for(["barney", "barney/phone"])(
    "%s shows after 10 s, with its time",
    async (who, { world, clock }) => {
      const [fred, barney] = await followed(world, who);
      await clock.advance(MINUTE);
      const leftAt = clock.now();
      await barney.request(terminate(1));
      await clock.advance(leftAt + 7 * SECOND - clock.now());
      expect((await poll(fred, world.name("barney"))).online).toBe(true);
      await clock.advance(5 * SECOND);
      const { online, own } = await hear(fred);
      expect(online).toBe(false);
      expect(Date.parse(own.availableUntil) - leftAt).toSatisfy((late) => late >= 0 && late < 5 * SECOND);
    },
  );

  test("shows no change while another subaddress is attached", async ({ world, clock }) => {
    const [fred, barney] = await followed(world);
    await barney.request(attach(world.name("barney/phone"), 2));
    await barney.request(terminate(1));
    await clock.advance(5 * MINUTE);
    expect(await fred.unread()).toEqual([]);
  });

  test.for([
    ["in time", {}],
    ["late", { disconnectAfterMs: 30 * SECOND }],
    ["never", { disconnect: false }],
  ])(
    "and returning within 10 s shows no change, if $disconnect comes %s",
    async ([, how], { world, clock, deployment }) => {
      const [fred, { name }] = await followed(world);
      await deployment.cut({ name, ...how });
      await clock.advance(5 * SECOND);
      const barney = await world.attach("barney");
      await pass(clock, 10 * MINUTE, fred, barney);
      expect(await fred.unread()).toEqual([]);
      expect((await poll(fred, name)).online).toBe(true);
    },
  );

  test.for(["barney", "barney/phone"])(
    "%s without a $disconnect shows within five minutes",
    async (who, { world, clock, deployment }) => {
      const [fred, { name }] = await followed(world, who);
      await deployment.cut({ name, disconnect: false });
      await clock.advance(5 * MINUTE);
      expect(await fred.unread()).toEqual([expect.stringContaining("urn:apex-wos:offline")]);
    },
  );

  test("without a $disconnect shows at once to whoever first asks", async ({ world, deployment }) => {
    const [fred, { name }] = await Promise.all([world.attach("fred"), world.attach("barney")]);
    await deployment.cut({ name, disconnect: false });
    expect((await poll(fred, name)).online).toBe(false);
  });

  test("shows for an evicted application, though its socket stays open", async ({ world, clock }) => {
    const [fred] = await followed(world);
    await (await world.takeOver("barney")).request(terminate(1));
    await clock.advance(15 * SECOND);
    expect((await hear(fred)).online).toBe(false);
  });
});

test("a subscriber that takes no posts delays no other, is closed, and gets the latest entry when it is back", async ({
  world,
  clock,
}) => {
  const [[fred, barney], wilma] = await Promise.all([followed(world), world.attach("wilma")]);
  await ask(wilma, subscribe(barney.name, 1));
  fault = ({ action, body }) =>
    action === "PostToConnection" && body.includes(fred.name)
      ? { status: 429, code: "LimitExceededException" }
      : undefined;
  await publishOwn(barney, tuple("a:1"));
  expect((await hear(wilma)).tuples).toHaveLength(1);
  await clock.settle();
  await fred.socket.closed;
  fault = () => undefined;
  await publishOwn(barney, tuple("a:1"), tuple("a:2"));
  await clock.advance(20 * SECOND);
  // It does not subscribe again, since the RFC's subscription has outlasted the socket.
  const back = await world.attach("fred");
  await clock.advance(MINUTE);
  expect(await hear(back)).toMatchObject({ transID: "1", tuples: { length: 2 } });
  await clock.advance(4 * MINUTE);
  expect(await back.unread()).toEqual([]);
});

test("a subscription outlasts its subscriber's socket, and seven days at most", async ({ world, clock }) => {
  const [first, name] = [await world.attach("fred"), world.name("barney")];
  await ask(first, subscribe(name, 1, 2 ** 31 - 1));
  const until = clock.now() + 7 * DAY;
  await first.socket.close();
  await clock.advance(until - MINUTE - clock.now());
  const fred = await world.attach("fred");
  await world.attach("barney");
  expect(await hear(fred)).toMatchObject({ transID: "1", online: true });
  await clock.advance(2 * MINUTE);
  expect(await hear(fred)).toMatchObject({ is: "terminate", transID: "1" });
});

test("when everyone has left, no subscriber or timer is left", async ({ world, clock, deployment }) => {
  await followed(world);
  await world.end();
  await clock.advance(2 * HOUR);
  const kept = (await deployment.items()).filter(({ pk }) => /^(presence|subscriber)#/.test(pk));
  expect(kept.filter(({ sk, ttl }) => !ttl || /^(subscribe|watch|transaction)#/.test(sk))).toEqual([]);
  expect((await deployment.schedules()).filter(({ input }) => input.includes("presence"))).toEqual([]);
  expect((await deployment.queues()).filter(({ delayed }) => delayed > 0)).toEqual([]);
});

test("an endpoint that nobody subscribes to needs no timer, and its data no call", async ({
  world,
  clock,
}) => {
  calls.length = 0;
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
  await poll(fred, barney.name);
  await clock.settle();
  const sentFrom = calls.length;
  await fred.send(barney.name, "hello");
  await barney.read(1);
  await barney.socket.ping();
  await clock.settle();
  expect(calls.slice(sentFrom).filter((body) => body.includes("presence#"))).toEqual([]);

  await world.end();
  await clock.advance(10 * MINUTE);
  expect(calls.filter((body) => body.includes("presence#"))).not.toEqual([]);
  expect(calls.filter((body) => body.includes("presence-"))).toEqual([]);
});
