import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect } from "vitest";
import { deferred } from "../../client/waiting.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { numbered } from "../support/expectations.ts";
import { Witness } from "../support/handlers/witness.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { take, texts } from "../support/reading.ts";

const FILE = "test/support/handlers/on-message.ts";
const SUPPORT = "support@example.com";
const hold = true;

const witness = await Witness.start();
let onCall = (_call) => undefined;
const calls = [];
const test = testOnOwnStack({
  onMessage: { support: FILE, "support/urgent": FILE },
  props: { maxAttempts: 3 },
  onLog() {},
  onCall(call) {
    calls.push(call);
    return onCall(call);
  },
});

test.beforeEach(() => {
  onCall = () => undefined;
  calls.length = 0;
});

const launchesOf = (name) =>
  calls.filter(({ action, resource }) => action === "Invoke" && resource.endsWith(name));
const attemptsOf = (text) =>
  witness.sights.filter((sight) => sight.text === text).map(({ attempt }) => attempt);
const isPull = ({ action, body }) => action === "Invoke" && body.includes("/pull");

async function bytesRead(which: (call) => boolean): Promise<number> {
  const ends = await Promise.all(calls.filter(which).map(({ ended }) => ended));
  return ends.reduce((total, { responseBytes }) => total + responseBytes, 0);
}

/** Has `send` fill the mailbox while a socket that answers nothing keeps the function away. */
async function withBacklog(world, send) {
  const reader = await witness.user(world, SUPPORT);
  await send();
  await reader.detach();
}

describe("an address's function", () => {
  test("gets live and held data once, with no call to AWS of its own", async ({ world, clock }) => {
    const fred = await witness.user(world, "fred");
    expect(await fred.deliver(SUPPORT, "live")).toMatchObject({ code: 250, recipient: SUPPORT });
    expect(await fred.deliver(SUPPORT, "held <&> ]]> \0 é", { hold })).toMatchObject({ code: 250 });
    await clock.advance(2 * MINUTE);
    expect(witness.sights).toMatchObject([
      { from: fred.address, to: SUPPORT, text: "live", held: false, attempt: 1 },
      { from: fred.address, to: SUPPORT, text: "held <&> ]]> \0 é", held: true, attempt: 1 },
    ]);
    expect(launchesOf("OnMessage1").length).toBeGreaterThan(0);
    expect(calls.filter((call) => call.function.startsWith("OnMessage"))).toEqual([]);
  });

  test("has its subaddresses, but for one with a function of its own, and no other address", async ({
    world,
    clock,
  }) => {
    const fred = await witness.user(world, "fred");
    const odd = "support/a%2F?b #é+@example.com";
    await fred.deliver(odd, "odd");
    await clock.settle();
    expect(launchesOf("OnMessage2")).toEqual([]);
    await fred.deliver("support/urgent@example.com", "urgent");
    expect(launchesOf("OnMessage2")).toHaveLength(1);
    await expect(fred.deliver("supporter@example.com", "astray")).rejects.toThrow("not attached");
    expect(witness.sights.map(({ to }) => to)).toEqual([odd, "support/urgent@example.com"]);
  });

  test("answers a request, and replies in order from the address that was written to", async ({ world }) => {
    const fred = await witness.user(world, "fred");
    witness.orders = ({ text }) => ({ replies: text === "ask" ? ["answer"] : numbered(3) });
    expect((await fred.request(SUPPORT, "ask")).text()).toBe("answer");
    await fred.send("support/7@example.com", "tell", { hold });
    const replies = await take(fred, 3);
    expect(replies.map((reply) => [reply.from, reply.text(), reply.held])).toEqual(
      numbered(3).map((text) => ["support/7@example.com", text, true]),
    );
  });

  test("sends to others as its address", async ({ world }) => {
    const [fred, wilma] = [await witness.user(world, "fred"), await witness.user(world, "wilma")];
    witness.orders = () => ({ forward: wilma.address });
    await fred.deliver(SUPPORT, "pass it on");
    const [message] = await take(wilma, 1);
    expect([message.from, message.text()]).toEqual([SUPPORT, "pass it on"]);
  });

  test.for([
    ["a reason", "no such order", "no such order"],
    ["a reason that is no string", 404, "404"],
    ["a long reason with control characters", `\0${"x".repeat(300_000)}`, `\ufffd${"x".repeat(999)}`],
  ])("refuses for good with %s", async ([, text, told], { world, clock }) => {
    const fred = await witness.user(world, "fred");
    witness.orders = () => ({ reject: { text, code: 553 } });
    const { outcomes } = await fred.track(SUPPORT, "order 7", { hold });
    expect(await outcomes).toMatchObject([{ code: 553, text: told }]);
    await clock.advance(MINUTE);
    expect(witness.sights).toHaveLength(1);
  });

  test("gives way to a socket, and takes what that leaves unanswered", async ({ world, clock }) => {
    const [fred, desk] = [await witness.user(world, "fred"), await witness.user(world, SUPPORT)];
    await fred.send(SUPPORT, "for the desk");
    expect(await texts(desk, 1)).toEqual(["for the desk"]);
    await fred.send(SUPPORT, "left over", { hold });
    await clock.settle();
    expect(launchesOf("OnMessage1")).toEqual([]);
    await desk.detach();
    await witness.seen(1);
    expect(witness.texts()).toEqual(["left over"]);
  });

  test("begins nothing more once a socket has attached", async ({ world, clock }) => {
    const fred = await witness.user(world, "fred");
    const slow = deferred();
    witness.orders = () => slow.promise.then(() => ({}));
    await withBacklog(world, () =>
      Promise.all(numbered(3).map((text) => fred.send(SUPPORT, text, { hold }))),
    );
    await witness.seen(1);
    const desk = await witness.user(world, SUPPORT);
    slow.resolve();
    expect(await texts(desk, 3)).toEqual(numbered(3));
    await clock.advance(MINUTE);
    expect(witness.texts()).toEqual(["0"]);
  });

  test("handles each message once when Lambda runs an event twice", async ({ world, deployment }) => {
    const fred = await witness.user(world, "fred");
    const slow = deferred();
    witness.orders = () => slow.promise.then(() => ({}));
    const delivered = Promise.all(numbered(3).map((text) => fred.deliver(SUPPORT, text, { hold })));
    await witness.seen(1);
    const event = JSON.parse(launchesOf("OnMessage1")[0].body);
    await deployment.invoke("OnMessage1", event);
    slow.resolve();
    await delivered;
    await deployment.clock.settle();
    await deployment.invoke("OnMessage1", event);
    expect(witness.texts()).toEqual(numbered(3));
  });

  test("says what is wrong when it is invoked by hand", async ({ deployment }) => {
    await expect(deployment.invoke("OnMessage1", {})).rejects.toThrow("not the event of onMessage");
  });
});

describe("senders", () => {
  test("each keep their order, live and held alike", async ({ world }) => {
    const users = await Promise.all(["fred", "barney", "wilma"].map((who) => witness.user(world, who)));
    await Promise.all(
      users.flatMap((user) =>
        numbered(12).map((text, at) => user.deliver(SUPPORT, text, { hold: at % 3 > 0 })),
      ),
    );
    for (const { address } of users) expect(witness.texts(address)).toEqual(numbered(12));
  });

  test("with a backlog past the window cost reads in proportion to it", async ({ world, clock }) => {
    const fred = await witness.user(world, "fred");
    const sent = numbered(210).map((text) => text.padEnd(1000));
    await withBacklog(world, async () => {
      await Promise.all(sent.map((text) => fred.send(SUPPORT, text, { hold })));
      await clock.settle();
      calls.length = 0;
    });
    await witness.seen(210);
    await clock.settle();
    expect(witness.texts()).toEqual(sent);
    const bytes = await bytesRead(({ service }) => service === "dynamodb" || service === "sqs");
    expect(bytes / 210).toBeLessThan(25_000);
  });

  test("do not wait for another's slow message", async ({ world }) => {
    const [fred, barney] = [await witness.user(world, "fred"), await witness.user(world, "barney")];
    const slow = deferred();
    witness.orders = ({ text }) => (text === "slow" ? slow.promise.then(() => ({})) : {});
    const freds = Promise.all(["slow", "behind it"].map((text) => fred.deliver(SUPPORT, text, { hold })));
    await witness.seen(1);
    for (const text of numbered(2)) await barney.deliver(SUPPORT, text);
    expect(witness.texts()).toEqual(["slow", "0", "1"]);
    slow.resolve();
    await freds;
    expect(attemptsOf("slow")).toEqual([1]);
  });
});

describe("a message that comes as the function leaves", () => {
  const isLeaving = (call) => isPull(call) && call.body.includes("leave");

  test("launches it again", async ({ world, clock }) => {
    const fred = await witness.user(world, "fred");
    const sent = deferred();
    onCall = async (call) => {
      if (!isLeaving(call) || witness.sights.length > 1) return;
      await fred.send(SUPPORT, "late", { hold });
      sent.resolve();
    };
    await fred.send(SUPPORT, "first", { hold });
    await sent.promise;
    await clock.settle();
    expect(witness.texts()).toEqual(["first", "late"]);
  });

  test("does not wait for the alarm, though it is stored only afterwards", async ({ world, clock }) => {
    const fred = await witness.user(world, "fred");
    // No alarm is due within the next few seconds once this has passed.
    await clock.advance(3 * MINUTE);
    const [reserved, left] = [deferred(), deferred()];
    witness.orders = () => reserved.promise.then(() => ({}));
    await fred.send(SUPPORT, "first", { hold });
    await witness.seen(1);
    onCall = async (call) => {
      if (isLeaving(call)) call.ended.then(left.resolve);
      if (call.function !== "ApexSession" || !call.resource.endsWith(".fifo")) return;
      reserved.resolve();
      await left.promise;
    };
    await fred.send(SUPPORT, "late", { hold });
    await clock.advance(4 * SECOND);
    expect(witness.texts()).toEqual(["first", "late"]);
  });
});

describe("a failure", () => {
  const SET_ASIDE = { code: 550, message: expect.stringContaining("set aside") };

  test("by a throw brings held data again after growing pauses, until it is set aside", async ({
    world,
    clock,
  }) => {
    const fred = await witness.user(world, "fred");
    const times = [];
    witness.orders = ({ text }) => {
      if (text === "bad") times.push(clock.now());
      return { throw: text === "bad" };
    };
    const failure = fred.deliver(SUPPORT, "bad", { hold }).catch((error) => error);
    await fred.deliver(SUPPORT, "good", { hold });
    await clock.advance(MINUTE);
    expect(await failure).toMatchObject(SET_ASIDE);
    expect(attemptsOf("bad")).toEqual([1, 2, 3]);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(SECOND);
    expect(times[2] - times[1]).toBeGreaterThanOrEqual(2 * SECOND);
    expect(new Set(witness.sights.map(({ id }) => id)).size).toBe(2);
  });

  test.for(["throw", "exit"])(
    "by %s is final for live data, and its sender is told",
    async (how, { world, clock }) => {
      const fred = await witness.user(world, "fred");
      witness.orders = () => ({ [how]: true });
      const failure = fred.deliver(SUPPORT, "bad").catch((error) => error);
      await witness.seen(1);
      await clock.advance(MINUTE);
      expect(await failure).toMatchObject({
        code: 550,
        message: expect.stringContaining("could not handle"),
      });
      expect(witness.sights).toHaveLength(1);
    },
  );

  test("by a crash brings held data again, until it is set aside", async ({ world, deployment }) => {
    const fred = await witness.user(world, "fred");
    witness.orders = async ({ text }) => void (text === "bad" && (await deployment.kill("OnMessage1")));
    const failure = fred.deliver(SUPPORT, "bad", { hold }).catch((error) => error);
    await fred.send(SUPPORT, "good", { hold });
    await witness.seen(1);
    await deployment.clock.advance(5 * MINUTE);
    expect(await failure).toMatchObject(SET_ASIDE);
    expect([attemptsOf("bad"), attemptsOf("good")]).toEqual([[1, 2, 3], [1]]);
  });

  test("by a crash does not take others' messages with it", async ({ world, clock }) => {
    const users = await Promise.all(["fred", "barney", "wilma"].map((who) => witness.user(world, who)));
    // The good ones take long enough to be under way whenever the bad one is.
    witness.orders = ({ text }) => (text === "1" ? { exit: true } : sleep(1000, {}));
    const tracked = [];
    await withBacklog(world, async () => {
      for (const [at, user] of users.entries()) tracked.push(await user.track(SUPPORT, String(at), { hold }));
    });
    await witness.seen(1);
    await clock.advance(8 * MINUTE);
    const outcomes = await Promise.all(tracked.map((each) => each.outcomes));
    expect(outcomes.flat().map(({ code }) => code)).toEqual([250, 550, 250]);
  });

  test("before the function has asked for anything costs no attempt, live data's included", async ({
    world,
    clock,
  }) => {
    const fred = await witness.user(world, "fred");
    onCall = (call) => (call.resource.endsWith("OnMessage1") ? { status: 202 } : undefined);
    const delivered = Promise.all([fred.deliver(SUPPORT, "live"), fred.deliver(SUPPORT, "held", { hold })]);
    await expect.poll(() => launchesOf("OnMessage1")).toHaveLength(1);
    await clock.advance(2.5 * MINUTE);
    expect(launchesOf("OnMessage1")).toHaveLength(2);
    onCall = () => undefined;
    await clock.advance(3 * MINUTE);
    await delivered;
    expect([attemptsOf("live"), attemptsOf("held")]).toEqual([[1], [1]]);
  });

  test("to answer anything is followed by growing pauses, which end when it works", async ({
    world,
    clock,
  }) => {
    const fred = await witness.user(world, "fred");
    const isFirstPull = (call) => isPull(call) && call.body.includes("lifetime");
    onCall = (call) => (isFirstPull(call) ? { status: 500, served: true } : undefined);
    await fred.send(SUPPORT, "held", { hold });
    await expect.poll(() => launchesOf("OnMessage1").length, { timeout: 30_000 }).toBeGreaterThan(2);
    await clock.advance(5 * MINUTE);
    expect(launchesOf("OnMessage1").length).toBeLessThan(7);
    onCall = () => undefined;
    await clock.advance(5 * MINUTE);
    await fred.deliver(SUPPORT, "at once");
    expect([attemptsOf("held"), attemptsOf("at once")]).toEqual([[1], [1]]);
  });

  test("of a request to the relay loses nothing, and repeats nothing", async ({ world }) => {
    const fred = await witness.user(world, "fred");
    let pulls = 0;
    onCall = (call) => (isPull(call) && [1, 4].includes(++pulls) ? { status: 500, served: true } : undefined);
    await withBacklog(world, () =>
      Promise.all(numbered(4).map((text) => fred.send(SUPPORT, text, { hold }))),
    );
    await witness.seen(4);
    expect(witness.sights.map(({ text, attempt }) => [text, attempt])).toEqual(
      numbered(4).map((text) => [text, 1]),
    );
  });
});

describe("the pull protocol", () => {
  async function readerAt(world, address) {
    const reader = randomUUID();
    const headers = {
      authorization: `Bearer ${await world.token(address)}`,
      "content-type": "application/json",
    };
    const url = `${world.target.httpUrl}/v1/endpoints/${encodeURIComponent(address)}/pull`;
    return async (body) =>
      (await fetch(url, { method: "POST", headers, body: JSON.stringify({ reader, ...body }) })).json();
  }

  test("serves one reader at a time, and hands back what it leaves unanswered", async ({ world }) => {
    const fred = await witness.user(world, "fred");
    const desk = world.name("desk");
    const first = await fred.track(desk, "one", { hold });
    await fred.send(desk, "two", { hold });
    const [pull, rival] = [await readerAt(world, desk), await readerAt(world, desk)];
    const { deliveries } = await pull({ lifetime: MINUTE, limit: 10 });
    expect(deliveries.map(({ payload }) => /'text'>(\w+)</.exec(payload)[1])).toEqual(["one", "two"]);
    expect(await rival({ lifetime: MINUTE, limit: 10 })).toEqual({ reading: false, deliveries: [] });
    await pull({ answers: [{ id: deliveries[0].id, code: 250 }], leave: true });
    expect(await first.outcomes).toMatchObject([{ code: 250 }]);
    expect(await rival({ lifetime: MINUTE, limit: 10 })).toEqual({
      reading: true,
      deliveries: [deliveries[1]],
    });
    await rival({ answers: [{ id: deliveries[1].id, code: 250 }], leave: true });
  });

  test("reads a backlog only a few times over, for a reader who asks for one more after each answer", async ({
    world,
  }) => {
    const fred = await witness.user(world, "fred");
    const desk = world.name("desk");
    for (const text of numbered(70)) await fred.send(desk, `${text} ${"x".repeat(1000)}`, { hold });
    const pull = await readerAt(world, desk);
    calls.length = 0;
    const { deliveries } = await pull({ lifetime: 10 * MINUTE, limit: 30 });
    while (deliveries.length < 30) deliveries.push(...(await pull({ limit: 10 })).deliveries);
    for (const { id } of deliveries)
      deliveries.push(...(await pull({ answers: [{ id, code: 250 }], limit: 1 })).deliveries);
    await pull({ leave: true });
    expect(deliveries.map(({ payload }) => /'text'>(\d+)/.exec(payload)[1])).toEqual(numbered(70));
    expect((await bytesRead(({ action }) => action === "Query")) / 70).toBeLessThan(8000);
  });

  test("keeps each response within Lambda's 6 MiB, whatever the content", async ({ world }) => {
    const fred = await witness.user(world, "fred");
    const desk = world.name("desk");
    // A quotation mark takes four bytes in a response, and replies have a window of their own.
    const options = [{ name: "urn:apex-wos:reply", transID: 1 }];
    for (const text of numbered(10))
      await fred.send(desk, text + '"'.repeat(250_000), { hold, options: text < "4" ? options : [] });
    const pull = await readerAt(world, desk);
    const got = [];
    for (let { deliveries } = await pull({ lifetime: MINUTE, limit: 200 }); deliveries.length > 0; ) {
      got.push(...deliveries.map(({ payload }) => /'text'>(\d)/.exec(payload)[1]));
      ({ deliveries } = await pull({ answers: deliveries.map(({ id }) => ({ id, code: 250 })), limit: 200 }));
    }
    await pull({ leave: true });
    expect(got).toEqual(numbered(10));
    const sizes = await Promise.all(
      calls.filter(isPull).map(async ({ ended }) => (await ended).responseBytes),
    );
    expect(Math.max(...sizes)).toBeGreaterThan(1024 * 1024);
    expect(Math.max(...sizes)).toBeLessThan(6 * 1024 * 1024);
  });
});
