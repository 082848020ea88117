import { describe, expect } from "vitest";
import { OK } from "../support/apex-client.ts";
import { attach, bind, data, hopping, select, statusRequest, tag, terminate } from "../support/apex-xml.ts";
import { testOnChain } from "../support/chain.ts";
import { refusal } from "../support/expectations.ts";
import { startScriptedRelay } from "../support/scripted-relay.ts";
import { WOS_FUNCTIONS } from "../support/stack.ts";

const test = testOnChain({ lazyFunctions: WOS_FUNCTIONS });

describe("bind", () => {
  test("RFC 3340 4.4.2: a relay binds as its own domain and as no other", async ({ b }) => {
    const relay = await b.connectRelay("a.example");
    expect(await relay.request(bind("a.example", 1))).toEqual(OK);
    expect(await relay.request(bind("c.example", 2))).toEqual(refusal(537, "c.example"));
    expect(await relay.request(bind("A.Example", 2))).toEqual(OK);
  });

  test("RFC 3340 4.4.2: a transID in use is 555, and options are processed", async ({ b }) => {
    const relay = await b.bindRelay("a.example");
    expect(await relay.request(bind("c.example", 1))).toEqual(refusal(555));
    const unknown = tag("option", { internal: "telepathy", mustUnderstand: true });
    expect(await relay.request(bind("a.example", 2, unknown))).toEqual(refusal(504, "telepathy"));
  });

  test("RFC 3340 4.5: an endpoint cannot bind, and a relay cannot attach", async ({ b }) => {
    const [fred, relay] = await Promise.all([b.connect("fred"), b.connectRelay("a.example")]);
    expect(await fred.request(bind("b.example", 1))).toEqual(refusal(537));
    expect(await relay.request(attach(fred.name, 1))).toEqual(refusal(537));
  });

  test.for([7, 0])("RFC 3340 4.4.3: data flows from bind until terminate %i", async (transID, { b }) => {
    const [barney, relay] = await Promise.all([b.attach("barney"), b.connectRelay("a.example")]);
    const offer = (content) => relay.request(data({ from: "fred@a.example", to: [barney.name], content }));
    expect(await offer("before")).toEqual(refusal(537, "bound"));
    await relay.request(bind("a.example", 7));
    expect(await relay.request(terminate(8))).toEqual(refusal(550));
    expect(await offer("during")).toEqual(OK);
    expect(await relay.request(terminate(transID))).toEqual(OK);
    expect(await offer("after")).toEqual(refusal(537, "bound"));
    expect(await barney.read(1)).toEqual(["during"]);
    expect(await barney.unread()).toEqual([]);
  });
});

describe("RFC 3340 4.5.2", () => {
  test("an untrusted peer relays for its own domain alone", async ({ a, b }) => {
    await b.peerWith(a, { trusted: false });
    const [barney, relay] = await Promise.all([b.attach("barney"), b.bindRelay("a.example")]);
    const offer = (from) => relay.request(data({ from, to: [barney.name] }));
    for (const lie of ["wilma@c.example", "wilma@b.example", "apex=report@c.example", "fred@x.a.example"])
      expect(await offer(lie)).toEqual(refusal(537, lie));
    expect(await offer("fred@a.example")).toEqual(OK);
    expect((await barney.receive()).from).toBe("fred@a.example");
    expect(await barney.unread()).toEqual([]);
  });

  test("a trusted peer relays for others, but not for the recipient's own domain", async ({ b }) => {
    const [barney, relay] = await Promise.all([b.attach("barney"), b.bindRelay("a.example")]);
    const offer = (from) => relay.request(data({ from, to: [barney.name] }));
    for (const lie of ["wilma@b.example", "apex=access@b.example"])
      expect(await offer(lie)).toEqual(refusal(537, lie));
    expect(await offer("wilma@c.example")).toEqual(OK);
    expect((await barney.receive()).from).toBe("wilma@c.example");
    expect(await barney.unread()).toEqual([]);
  });

  test("an intermediary that is not trusted reports the refusal", async ({ a, b, c }) => {
    await c.peerWith(b, { trusted: false, routes: [a.domain] });
    const [fred, wilma] = await Promise.all([a.attach("fred"), c.attach("wilma")]);
    await fred.send(wilma.name, "hello", statusRequest(3));
    expect(await fred.reports(1)).toEqual(["b.example 3 537"]);
    expect(await wilma.unread()).toEqual([]);
  });
});

describe("routes", () => {
  test("are exact: a subdomain or a stranger has none", async ({ a }) => {
    const fred = await a.attach("fred");
    for (const to of ["barney@x.b.example", "barney@d.example"]) {
      await fred.send(to, "hello", statusRequest());
      expect(await fred.report()).toMatchObject({
        from: "apex=report@a.example",
        destination: to,
        code: 550,
      });
    }
  });

  test("the default takes what no exact route does, from the moment it is set", async ({ a, b, c, mesh }) => {
    const [fred, wilma] = await Promise.all([a.attach("fred"), c.attach("wilma")]);
    const trace = async (relays) => {
      await fred.send(wilma.name, "hello", statusRequest(1, "all"));
      await wilma.receive();
      const reports = await fred.reports(relays);
      await mesh.settle();
      expect(await fred.unread()).toEqual([]);
      return reports;
    };
    await a.peerWith(b, { routes: ["*"] });
    expect(await trace(3)).toEqual(["a.example 1 250", "b.example 1 250", "c.example 1 250"]);
    await a.peerWith(c);
    expect(await trace(2)).toEqual(["a.example 1 250", "c.example 1 250"]);

    await a.removePeers();
    await fred.send(wilma.name, "hello", statusRequest());
    expect(await fred.reports(1)).toEqual(["a.example 1 550"]);
  });
});

describe("a loop between two relays", () => {
  const LOST = "dino@nowhere.example";
  const loop = (a, b) =>
    Promise.all([a.peerWith(b, { routes: ["nowhere.example"] }), b.peerWith(a, { routes: ["*"] })]);

  test.for([
    [4, "b.example"],
    [5, "a.example"],
  ])("RFC 3342 4: ends after %i hops, at %s", async ([hops, last], { a, b, mesh }) => {
    const [fred] = await Promise.all([a.attach("fred"), loop(a, b)]);
    await fred.send(LOST, "round and round", hopping(hops, 9));
    expect(await fred.reports(1)).toEqual([`${last} 9 550`]);
    await mesh.settle();
    expect(await fred.unread()).toEqual([]);
  });

  test("dies out at the sixteenth relay without dataHopping", async ({ a, b, mesh }) => {
    const [fred] = await Promise.all([a.attach("fred"), loop(a, b)]);
    await fred.send(LOST, "round and round", statusRequest(1, "all"));
    expect(await fred.reports(16)).toEqual([
      ...Array(8).fill("a.example 1 250"),
      ...Array(7).fill("b.example 1 250"),
      "b.example 1 550",
    ]);
    await mesh.settle();
    expect(await fred.unread()).toEqual([]);
  });
});

describe("on the wire", () => {
  async function scriptedPeerOf(a) {
    const peer = await startScriptedRelay();
    await a.addPeer({ domain: "d.example", apexUrl: peer.apexUrl, token: "issued-by-d" });
    return peer;
  }

  test("a relay binds, waits for ok, and sends what has gathered in one message", async ({ a }) => {
    const [fred, peer] = await Promise.all([a.attach("fred"), scriptedPeerOf(a)]);
    await fred.sendAll("dino@d.example", ["one", "two", "three"]);
    const greeting = await peer.next();
    expect(greeting).toMatchObject({
      authorization: "Bearer issued-by-d",
      operations: [{ name: "bind", attributes: { relay: "a.example" } }],
    });
    await fred.unread();
    expect(peer.unread()).toEqual([]);
    greeting.answer();
    const batch = await peer.next();
    batch.answer();
    const contents = batch.operations.map((each) => select(each, "data-content")[0].text);
    expect(contents).toEqual(["one", "two", "three"]);
  });

  test("RFC 3340 4.4.2: nothing is sent after a refused bind", async ({ a }) => {
    const [fred, peer] = await Promise.all([a.attach("fred"), scriptedPeerOf(a)]);
    await fred.send("dino@d.example", "hello", statusRequest());
    (await peer.next()).answer(537);
    expect(await fred.reports(1)).toEqual(["a.example 1 550"]);
    expect(peer.unread()).toEqual([]);
  });

  test("RFC 3340 4.4.4.1: a relay is sent only its own recipients, and its error is reported", async ({
    a,
  }) => {
    const [fred, peer] = await Promise.all([a.attach("fred"), scriptedPeerOf(a)]);
    await fred.request(
      data({ from: fred.name, to: [a.name("wilma"), ["dino@d.example", statusRequest(4)]] }),
    );
    const batch = await peer.afterBind();
    batch.answer(554);
    expect(batch.operations.flatMap((each) => select(each, "recipient"))).toMatchObject([
      { attributes: { identity: "dino@d.example" } },
    ]);
    expect(await fred.reports(1)).toEqual(["a.example 4 554"]);
  });
});
