import { describe, expect } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { HOLD, statusRequest, timing } from "../support/apex-xml.ts";
import { testOnChain } from "../support/chain.ts";
import { numbered } from "../support/expectations.ts";
import { startScriptedRelay } from "../support/scripted-relay.ts";
import { WOS_FUNCTIONS } from "../support/stack.ts";

const test = testOnChain({
  lazyFunctions: WOS_FUNCTIONS,
  intercept: true,
  propsByDomain: { "c.example": { mailboxMessages: 3 } },
});

const TIMED = timing({ noLaterThan: 60 * MINUTE });
const KEPT = [
  ["held", HOLD],
  ["timed", TIMED],
];

describe("order", () => {
  test("is kept for each sender over two hops, whatever the options", async ({ a, c }) => {
    const [fred, betty, wilma] = await Promise.all([a.attach("fred"), a.attach("betty"), c.attach("wilma")]);
    await Promise.all(
      [fred, betty].map(async (sender) => {
        await sender.sendAll(wilma.name, numbered(60));
        for (const [at, content] of numbered(6, 60).entries())
          await sender.send(wilma.name, content, ...(at % 2 ? [TIMED] : []));
      }),
    );
    const deliveries = await wilma.takeMany(132);
    for (const { name } of [fred, betty])
      expect(deliveries.filter(({ from }) => from === name).map(({ content }) => content)).toEqual(
        numbered(66),
      );
  });
});

describe("a peer that is down", () => {
  test.for([
    ["alone", []],
    ["behind held data", ["held"]],
  ])("RFC 3342 2: loses plain data that is sent %s", async ([, held], { a, b, mesh }) => {
    const [fred, barney] = await Promise.all([a.attach("fred"), b.attach("barney")]);
    await b.deployment.setReachable("down");
    for (const content of held) await fred.send(barney.name, content, HOLD);
    await mesh.settle();
    await fred.send(barney.name, "plain", statusRequest());
    await mesh.settle();
    await b.deployment.setReachable("up");
    await fred.send(barney.name, "afterwards");
    expect(await barney.read(held.length + 1)).toEqual([...held, "afterwards"]);
    expect(await fred.reports(1)).toEqual(["a.example 1 550"]);
  });

  test("RFC 3342 2: gets held and timed data once and in order when it returns", async ({ a, b, mesh }) => {
    const [fred, barney] = await Promise.all([a.attach("fred"), b.attach("barney")]);
    await b.deployment.setReachable("down");
    await fred.send(barney.name, "held", HOLD);
    await fred.send(barney.name, "plain");
    await fred.send(barney.name, "timed", TIMED);
    await a.deployment.clock.advance(MINUTE);
    await a.deployment.clock.jump(15 * MINUTE);
    await mesh.settle();
    await b.deployment.setReachable("up");
    await a.deployment.clock.advance(2 * MINUTE);
    expect(await barney.read(2)).toEqual(["held", "timed"]);
    await mesh.advance(2 * MINUTE);
    expect(await barney.unread()).toEqual([]);
  });

  test("delays no other", async ({ a, b, c, mesh }) => {
    const [fred, barney, wilma] = await Promise.all([
      a.attach("fred"),
      b.attach("barney"),
      c.attach("wilma"),
    ]);
    await a.deployment.setReachable("down");
    await barney.sendAll(fred.name, numbered(20), HOLD);
    await barney.send(wilma.name, "hello");
    expect(await wilma.read(1)).toEqual(["hello"]);
    await mesh.settle();
    await a.deployment.setReachable("up");
    await b.deployment.clock.jump(2 * MINUTE);
    expect(await fred.read(20)).toEqual(numbered(20));
  });
});

describe("a peer that is silent", () => {
  test("delays no other", async ({ a, b }) => {
    const [fred, barney, peer] = await Promise.all([
      a.attach("fred"),
      b.attach("barney"),
      startScriptedRelay(),
    ]);
    await a.addPeer({ domain: "d.example", apexUrl: peer.apexUrl, token: "issued-by-d" });
    await fred.send("dino@d.example", "hello", statusRequest());
    const unanswered = await peer.afterBind();
    await fred.send(barney.name, "meanwhile");
    expect(await barney.read(1)).toEqual(["meanwhile"]);
    // Had the relay waited out the silence first, it would have reported that instead.
    unanswered.answer(554);
    expect(await fred.reports(1)).toEqual(["a.example 1 554"]);
  });

  test("is given up on, and gets held data once it speaks again", async ({ a, b, mesh }) => {
    const [fred, barney] = await Promise.all([a.attach("fred"), b.attach("barney")]);
    await b.deployment.setReachable("silent");
    await fred.send(barney.name, "plain", statusRequest());
    await fred.send(barney.name, "held", HOLD);
    expect(await fred.reports(1)).toEqual(["a.example 1 550"]);
    await b.deployment.setReachable("up");
    // The next try may have begun already, and need not be waited out.
    await b.deployment.cut({ name: a.domain });
    expect(await barney.read(1)).toEqual(["held"]);
    await mesh.settle();
    expect(await barney.unread()).toEqual([]);
  });
});

describe("an ok that is lost", () => {
  const cases = KEPT.flatMap(([kind, option]) => [1, 2].map((hop) => ({ kind, option, hop })));

  test.for(cases)(
    "at hop $hop makes no second copy of $kind data",
    async ({ option, hop }, { a, c, mesh }) => {
      const [fred, wilma] = await Promise.all([a.attach("fred"), c.attach("wilma")]);
      const lost = mesh.loseAnswer(mesh.sites[hop], mesh.sites[hop - 1], /^RPY again~/);
      await fred.send(wilma.name, "once", option, statusRequest());
      expect(await wilma.read(1)).toEqual(["once"]);
      await lost;
      expect(await fred.reports(1)).toEqual(["c.example 1 250"]);
      await fred.send(wilma.name, "next", option);
      expect(await wilma.read(1)).toEqual(["next"]);
      await mesh.settle();
      expect((await Promise.all([fred.unread(), wilma.unread()])).flat()).toEqual([]);
    },
  );
});

describe("a full mailbox at the last relay", () => {
  test("keeps held data waiting in order, while other recipients are served", async ({ a, b, c, mesh }) => {
    const [fred, betty] = await Promise.all([a.attach("fred"), c.attach("betty")]);
    await fred.sendAll(c.name("wilma"), numbered(5), HOLD);
    await fred.send(betty.name, "hello");
    expect(await betty.read(1)).toEqual(["hello"]);
    const wilma = await c.attach("wilma");
    expect(await wilma.read(3)).toEqual(numbered(3));
    // The round trip shows that the gateway has her answers, so that settling waits for their handlers.
    await wilma.socket.ping();
    await mesh.settle();
    await b.deployment.clock.advance(2 * MINUTE);
    expect(await wilma.read(2)).toEqual(numbered(2, 3));
    expect(await wilma.unread()).toEqual([]);
  });

  test("lets no live data overtake the held data that it has put off", async ({ a, b, c, mesh }) => {
    const [fred, wilma] = await Promise.all([a.attach("fred"), c.attach("wilma")]);
    await fred.sendAll(wilma.name, numbered(3), HOLD);
    const unanswered = await wilma.takeMany(3);
    // Both wait at the middle relay, so that they come in one message.
    await c.deployment.setReachable("down");
    await fred.send(wilma.name, "held", HOLD);
    await fred.send(wilma.name, "timed", TIMED);
    await mesh.settle();
    await c.deployment.setReachable("up");
    await b.deployment.clock.advance(MINUTE);
    await mesh.settle();
    expect(await wilma.unread()).toEqual([]);

    wilma.accept(...unanswered);
    expect(await wilma.unread()).toEqual([]);
    await c.deployment.clock.settle();
    await b.deployment.clock.advance(2 * MINUTE);
    expect(await wilma.read(2)).toEqual(["held", "timed"]);
  });
});
