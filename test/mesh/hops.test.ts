import { describe, expect } from "vitest";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { data, HOLD, hopping, PER_HOP, select, statusRequest, tag, timing } from "../support/apex-xml.ts";
import { testOnChain } from "../support/chain.ts";
import { WOS_FUNCTIONS } from "../support/stack.ts";

// Only the tests of hiding send anything through c.example, or trace from it.
const test = testOnChain({
  lazyFunctions: WOS_FUNCTIONS,
  propsByDomain: { "c.example": { hideHops: true } },
});

const ends = (a, c) => Promise.all([a.attach("fred"), c.attach("wilma")]);

async function expectNoMore(mesh, ...clients) {
  await mesh.settle();
  expect((await Promise.all(clients.map((client) => client.unread()))).flat()).toEqual([]);
}

describe("data", () => {
  test("RFC 3340 4.4.4.1: reaches a recipient in each domain, untouched", async ({ a, b, c, mesh }) => {
    const [fred, ...others] = await Promise.all([
      a.attach("fred"),
      ...mesh.sites.map((at) => at.attach("pal")),
    ]);
    const content = `<x:y xmlns:x="urn:lanes"> <![CDATA[<&>]]><!-- 🎳 -->&#x41;\r\n</x:y>${"é".repeat(40_000)}`;
    await fred.request(data({ from: fred.name, to: [a, b, c].map((at) => at.name("pal")), content }));
    for (const pal of others)
      expect(await pal.receive()).toMatchObject({ from: fred.name, to: [pal.name], content });
    await expectNoMore(mesh, fred, ...others);
  });
});

describe("targetHop", () => {
  test("RFC 3340 5.1: final is answered by the recipient's relay, after its ok", async ({ a, b, mesh }) => {
    const [fred, barney] = await Promise.all([a.attach("fred"), b.attach("barney")]);
    await fred.send(barney.name, "hello", statusRequest(31, "final"));
    const delivery = await barney.take();
    expect(select(delivery.root, "option")).toMatchObject([{ attributes: { internal: "statusRequest" } }]);
    await expectNoMore(mesh, fred);
    barney.accept(delivery);
    expect(await fred.report()).toMatchObject({
      from: "apex=report@b.example",
      to: [fred.name],
      transID: 31,
      destination: barney.name,
      code: 250,
    });
  });

  test("RFC 3340 5.1: the last relay reports an absent or unwilling recipient", async ({ a, c }) => {
    const [fred, wilma] = await ends(a, c);
    await fred.send(c.name("nobody"), "hello", statusRequest(1));
    expect(await fred.reports(1)).toEqual(["c.example 1 550"]);
    await fred.send(wilma.name, "hello", statusRequest(2));
    wilma.reject(await wilma.take(), 554, "not today");
    expect(await fred.reports(1)).toEqual(["c.example 2 554"]);
  });

  test("RFC 3340 5: this is removed by the first relay, and all traces the path", async ({ a, c, mesh }) => {
    const [fred, wilma] = await ends(a, c);
    const options = [statusRequest(1, "this"), statusRequest(2, "all"), statusRequest(3, "final")];
    await fred.send(wilma.name, "hello", ...options);
    const { root } = await wilma.receive();
    expect(select(root, "option").map(({ attributes }) => attributes.transID)).toEqual(["2", "3"]);
    expect(await fred.reports(5)).toEqual([
      "a.example 1 250",
      "a.example 2 250",
      "b.example 2 250",
      "c.example 2 250",
      "c.example 3 250",
    ]);
    await expectNoMore(mesh, fred);
  });

  test("RFC 3340 5: an unknown option fails only where it applies", async ({ a, c, mesh }) => {
    const [fred, wilma] = await ends(a, c);
    const unknown = (targetHop, mustUnderstand) =>
      tag("option", { external: "urn:example:lanes", targetHop, mustUnderstand }, "<lane>4</lane>");
    for (const hop of ["this", "all"])
      expect((await fred.offer(wilma.name, "hello", unknown(hop, true))).code).toBe(504);
    await fred.send(wilma.name, "refused at the end", unknown("final", true), statusRequest());
    expect((await fred.report()).code).toBe(504);
    await fred.send(wilma.name, "carried along", unknown("all", false));
    expect(select((await wilma.receive()).root, "option", "lane")).toMatchObject([{ text: "4" }]);
    await expectNoMore(mesh, fred, wilma);
  });
});

describe("dataTiming", () => {
  test("RFC 3342 2.1, 2.2, 3: each relay takes off the time that it spent", async ({ a, b, c, mesh }) => {
    const fred = await a.attach("fred");
    const began = Date.now();
    await Promise.all([b, c].map(({ deployment }) => deployment.setReachable("down")));
    const times = { noLaterThan: 60 * MINUTE, reportAfter: 50 * MINUTE, returnTrip: MINUTE };
    await fred.send(c.name("wilma"), "hello", HOLD, timing(times));
    for (const [at, next] of [[a, b], [b, c], [c]]) {
      await mesh.settle();
      await at.deployment.clock.jump(10 * MINUTE);
      await mesh.settle();
      await next?.deployment.setReachable("up");
      // Brings on the next try, unless it has come by itself.
      if (next) await at.deployment.clock.jump(MINUTE);
    }
    const { timing: left } = await (await c.attach("wilma")).receive();
    for (const timer of ["noLaterThan", "reportAfter"]) {
      const spent = times[timer] - Number(left[timer]);
      expect(spent).toBeGreaterThanOrEqual(30 * MINUTE);
      expect(spent).toBeLessThanOrEqual(32 * MINUTE + Date.now() - began);
    }
    expect(left.returnTrip).toBe(String(MINUTE));
  });

  /** Keeps data for wilma at one relay: the next is down, or she is away. */
  function stopAt(hop, mesh) {
    const [at, next] = mesh.sites.slice(hop);
    return {
      at,
      block: () => next?.deployment.setReachable("down"),
      free: () => next?.deployment.setReachable("up"),
      options: next ? [] : [HOLD],
    };
  }

  test.for([0, 1, 2])(
    "RFC 3342 2.1.2: a deadline that ends at hop %i is reported from there",
    async (hop, { a, c, mesh }) => {
      const { at, block, free, options } = stopAt(hop, mesh);
      const [fred] = await Promise.all([a.attach("fred"), block()]);
      await fred.send(
        c.name("wilma"),
        "late",
        ...options,
        timing({ noLaterThan: 20 * SECOND, reportErrors: true, transID: 5 }),
      );
      await mesh.settle();
      await at.deployment.clock.jump(21 * SECOND);
      expect(await fred.report()).toMatchObject({
        from: `apex=report@${at.domain}`,
        transID: 5,
        destination: c.name("wilma"),
        code: 550,
      });
      const [wilma] = await Promise.all([c.attach("wilma"), free()]);
      await fred.send(wilma.name, "next");
      expect(await wilma.read(1)).toEqual(["next"]);
      await expectNoMore(mesh, fred, wilma);
    },
  );

  test.for([0, 1, 2])(
    "RFC 3342 2.2.1: a delay at hop %i is reported from there, once",
    async (hop, { a, c, mesh }) => {
      const { at, block, free, options } = stopAt(hop, mesh);
      const [fred] = await Promise.all([a.attach("fred"), block()]);
      await fred.send(c.name("wilma"), "slow", ...options, timing({ reportAfter: 20 * SECOND, transID: 6 }));
      await mesh.settle();
      await at.deployment.clock.jump(21 * SECOND);
      expect(await fred.reports(1)).toEqual([`${at.domain} 6 350`]);
      await mesh.settle();
      const wilma = await c.attach("wilma");
      await free();
      await at.deployment.clock.jump(2 * MINUTE);
      const { content, timing: left } = await wilma.receive();
      expect([content, Number(left.reportAfter ?? 0)]).toEqual(["slow", 0]);
      await expectNoMore(mesh, fred, wilma);
    },
  );

  test.for([
    ["arrives with what is left of returnTrip", 10 * MINUTE],
    ["is dropped when returnTrip runs out", MINUTE],
  ])(
    "RFC 3342 2.1.1: a final hop report that is kept waiting %s",
    async ([, returnTrip], { a, b, c, mesh }) => {
      const [fred, wilma] = await ends(a, c);
      await a.deployment.setReachable("down");
      await fred.send(wilma.name, "hello", timing({ noLaterThan: MINUTE, returnTrip, transID: 7 }));
      await wilma.receive();
      await expectNoMore(mesh, fred, wilma);
      await b.deployment.clock.jump(2 * MINUTE);
      await mesh.settle();
      await a.deployment.setReachable("up");
      await b.deployment.clock.jump(2 * MINUTE);
      if (returnTrip > MINUTE) {
        const report = await fred.report();
        expect(report).toMatchObject({ from: "apex=report@c.example", transID: 7, code: 250 });
        expect(Object.keys(report.timing)).toEqual(["noLaterThan"]);
        expect(Number(report.timing.noLaterThan)).toBeGreaterThan(0);
        expect(Number(report.timing.noLaterThan)).toBeLessThanOrEqual(returnTrip - 2 * MINUTE);
      }
      await expectNoMore(mesh, fred, wilma);
    },
  );
});

describe("dataHopping", () => {
  test("RFC 3342 4: loses one for each relay that it is sent to", async ({ a, c }) => {
    const [fred, wilma] = await ends(a, c);
    await fred.send(wilma.name, "hello", hopping(3));
    expect(select((await wilma.receive()).root, "option", "dataHopping")[0].attributes.noMoreThan).toBe("1");
  });

  test.for([
    [1, "a.example"],
    [2, "b.example"],
  ])("RFC 3342 4: noMoreThan=%i ends at %s", async ([hops, last], { a, c, mesh }) => {
    const [fred, wilma] = await ends(a, c);
    const unreported = tag("dataHopping", { noMoreThan: hops });
    await fred.send(
      wilma.name,
      "quiet",
      tag("option", { internal: "dataHopping", ...PER_HOP, transID: 1 }, unreported),
    );
    await fred.send(wilma.name, "loud", hopping(hops, 8));
    expect(await fred.reports(1)).toEqual([`${last} 8 550`]);
    await expectNoMore(mesh, fred, wilma);
  });
});

describe("hideHops (RFC 3340 11, RFC 3342 7)", () => {
  test("leaves a relay out of the traces of what it passes on", async ({ a, b, c, mesh }) => {
    await a.removePeers();
    await a.peerWith(c, { routes: [b.domain] });
    const [fred, barney] = await Promise.all([a.attach("fred"), b.attach("barney")]);
    await fred.send(barney.name, "hello", statusRequest(1, "all"));
    await barney.receive();
    expect(await fred.reports(2)).toEqual(["a.example 1 250", "b.example 1 250"]);
    await expectNoMore(mesh, fred);
  });

  test("drops an inner relay's trace, and takes over its failure", async ({ a, c, mesh }) => {
    const [fred, wilma] = await ends(a, c);
    await wilma.send(fred.name, "hello", statusRequest(1, "all"));
    await fred.receive();
    expect(await wilma.reports(2)).toEqual(["a.example 1 250", "c.example 1 250"]);
    await wilma.send(fred.name, "hello", hopping(2, 2));
    expect(await wilma.reports(1)).toEqual(["c.example 2 550"]);
    await expectNoMore(mesh, wilma);
    expect(wilma.socket.transcript.join()).not.toContain("b.example");
  });
});
