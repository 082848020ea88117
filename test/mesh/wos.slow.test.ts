import { randomBytes } from "node:crypto";
import { describe, expect } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { testOnChain } from "../support/chain.ts";
import { fault, numbered } from "../support/expectations.ts";
import { APEX_FUNCTIONS } from "../support/stack.ts";
import { command, field, replyTo, subject, VERSION } from "../support/wos-client.ts";

const test = testOnChain({ lazyFunctions: APEX_FUNCTIONS, intercept: true });

const version = VERSION;
const ends = (a, c) => Promise.all([a.application("alpha"), c.application("gamma")]);

async function hear(client, mqid, count) {
  const heard = [];
  while (heard.length < count) heard.push(subject(await client.wait(mqid)));
  return heard;
}

describe("RFC 3340 4.5.2, applied to WOS", () => {
  const relayFor = (relay, from, to) => {
    const id = `${from}:443:0:20260101000000AAAAA`;
    const packet = JSON.stringify({ kind: "request", id, from, to, version, hops: 0, asked: [] });
    return relay.refusal("WOSRP_Relay", { packet: `${packet}\n` });
  };

  test("only a peer binds or relays, as its own domain, and it does nothing else", async ({ b }) => {
    const [relay, beta] = await Promise.all([b.connectWosRelay("a.example"), b.application("beta")]);
    expect(await relay.call("WOSRP_Bind", { domain: "a.example" })).toBeNull();
    expect(await relay.refusal("WOSRP_Bind", { domain: "c.example" })).toEqual(fault("forbidden"));
    expect(await relay.refusal("WOS_RegisterRequestServer")).toEqual(fault("forbidden"));
    expect(await beta.refusal("WOSRP_Bind", { domain: beta.node })).toEqual(fault("forbidden"));
    expect(await relayFor(beta, beta.node, "c.example")).toEqual(fault("forbidden"));
  });

  test.for([false, true])("a peer with trusted=%s speaks only for whom it may", async (trusted, { a, b }) => {
    await b.peerWith(a, { trusted });
    const [relay, beta] = await Promise.all([b.connectWosRelay("a.example"), b.application("beta")]);
    const requests = await beta.register("Request");
    await relay.call("WOSRP_Bind", { domain: "a.example" });
    const allowed = ["alpha.a.example", ...(trusted ? ["gamma.c.example", "nota.example"] : [])];
    for (const from of ["alpha.a.example", "gamma.c.example", "nota.example", "alpha.b.example"]) {
      const isAllowed = allowed.includes(from);
      expect(await relayFor(relay, from, beta.node)).toEqual(
        isAllowed ? undefined : fault("forbidden", from),
      );
      expect((await beta.get(requests))?.from.host).toBe(isAllowed ? from : undefined);
    }
  });
});

describe("search", () => {
  test("goes one deployment further with each hop", async ({ a, b, c }) => {
    const [asker, beta, gamma] = await Promise.all([
      a.application("asker"),
      b.application("beta"),
      c.application("gamma"),
    ]);
    await Promise.all([beta.serve("far/1"), gamma.register("Connection", { version: "far/1" })]);
    const find = async (hops) =>
      (await asker.call("WOS_FindServers", { version: "far/1", hops, fresh: true, timeout: 600 })).servers;
    expect([await find(0), await find(1), await find(2)]).toEqual([[], [beta.node], [beta.node, gamma.node]]);
  });

  test("has a domain's own node speak for all its nodes", async ({ a, c }) => {
    const [[asker, gamma], delta] = await Promise.all([ends(a, c), c.application("delta")]);
    const [replies] = await Promise.all([
      asker.register("Reply"),
      gamma.serve("all/1"),
      delta.serve("all/1"),
    ]);
    for (const [host, servers] of [
      [gamma.node, [gamma.node]],
      [c.domain, [delta.node, gamma.node]],
    ]) {
      const { id } = await asker.call("WOSRP_Request", { host, version: "all/1" });
      expect(await asker.wait(replies)).toMatchObject({ requestId: id, from: { host }, servers });
    }
  });

  test("gives what it has when a deployment is down", async ({ a, b, c, mesh }) => {
    const [[asker, gamma], beta] = await Promise.all([ends(a, c), b.application("beta")]);
    await Promise.all([beta.serve("some/1"), gamma.serve("some/1"), c.deployment.setReachable("down")]);
    const search = asker.start("WOS_FindServers", { version: "some/1", timeout: 60 });
    await asker.unread();
    await mesh.advance(MINUTE);
    expect(await asker.result(search)).toEqual({ servers: [beta.node] });
  });
});

describe("a connectionless message", () => {
  test("crosses two hops, and its reply comes back to the queue that it named", async ({ a, c }) => {
    const [alpha, gamma] = await ends(a, c);
    const mqid = await alpha.register("Connectionless", { version, repliesOnly: true });
    const scores = field("scores", "🎳\n!!".repeat(10_000));
    const { id, commandIds } = await alpha.send(gamma.node, [command("tally"), scores], { mqid });
    expect(await gamma.wait(await gamma.serve())).toMatchObject({
      id,
      from: { host: alpha.node },
      triplets: [{ name: "tally", value: commandIds[0] }, scores],
    });
    await gamma.send(alpha.node, [replyTo(commandIds[0]), field("total", "300")]);
    expect(await alpha.wait(mqid)).toMatchObject({
      from: { host: gamma.node },
      triplets: [replyTo(commandIds[0]), field("total", "300")],
    });
  });

  test("needs a route, which may be the default", async ({ a, b, c }) => {
    const [alpha, gamma] = await ends(a, c);
    await a.peerWith(b);
    const params = { host: gamma.node, version, triplets: [command("bowl")] };
    expect(await alpha.refusal("WOSP_SendMessage", params)).toEqual(fault("no-route", gamma.node));
    await a.peerWith(b, { routes: ["*"] });
    await alpha.call("WOSP_SendMessage", params);
    expect(await hear(gamma, await gamma.serve(), 1)).toEqual(["bowl"]);
  });

  test("dies out in a routing loop, at the sixteenth relay", async ({ a, b, mesh }) => {
    const alpha = await a.application("alpha");
    await Promise.all([a.peerWith(b, { routes: ["nowhere.example"] }), b.peerWith(a, { routes: ["*"] })]);
    const arrivals = [];
    mesh.onCall = ({ domain, action, body }) => {
      if (action === "Invoke" && body.includes("WOSRP_Relay") && body.includes("round"))
        arrivals.push(domain);
    };
    await alpha.send("lost.nowhere.example", [command("round")]);
    await expect.poll(() => arrivals.length, { timeout: 60_000 }).toBeGreaterThanOrEqual(16);
    await mesh.advance(2 * MINUTE);
    expect(arrivals).toEqual(Array(8).fill([b.domain, a.domain]).flat());
  });

  test("waits for a peer that is down, and arrives once and in order", async ({ a, c, mesh }) => {
    const [alpha, gamma] = await ends(a, c);
    const [mqid] = await Promise.all([gamma.serve(), c.deployment.setReachable("down")]);
    await alpha.sendAll(gamma.node, numbered(5));
    await mesh.advance(MINUTE);
    expect(await gamma.get(mqid)).toBeNull();
    await c.deployment.setReachable("up");
    await mesh.advance(2 * MINUTE);
    expect(await gamma.drain(mqid)).toEqual(numbered(5));
  });

  test.for([1, 2])("arrives once when the answer is lost at hop %i", async (hop, { a, c, mesh }) => {
    const [alpha, gamma] = await ends(a, c);
    const mqid = await gamma.serve();
    // A link's first batch of answers is to its bind.
    const lost = mesh.loseAnswer(mesh.sites[hop], mesh.sites[hop - 1], /^\[/, 2);
    await alpha.send(gamma.node, [command("once")]);
    expect(await hear(gamma, mqid, 1)).toEqual(["once"]);
    await lost;
    await alpha.send(gamma.node, [command("next")]);
    expect(await hear(gamma, mqid, 1)).toEqual(["next"]);
    await mesh.settle();
    expect(await gamma.get(mqid)).toBeNull();
  });
});

describe("a connection", () => {
  test("carries traffic both ways in order, and closes by handshake", async ({ a, c }) => {
    const [alpha, gamma] = await ends(a, c);
    const [near, far] = await alpha.connectTo(gamma);
    const talk = async (client, mqid) => {
      await client.batch(
        numbered(4).map((name) => ["WOSP_SendMessage", { mqid, triplets: [command(name)] }]),
      );
      return hear(client, mqid, 4);
    };
    expect(await Promise.all([talk(alpha, near), talk(gamma, far)])).toEqual([numbered(4), numbered(4)]);
    await alpha.say(near, "bye", { close: "request" });
    expect(await gamma.wait(far)).toMatchObject({ close: "request", from: { host: alpha.node } });
    await gamma.say(far, "bye", { close: "acknowledge" });
    expect(await alpha.wait(near)).toMatchObject({ close: "acknowledge", from: { host: gamma.node } });
  });

  test("may be rejected", async ({ a, c }) => {
    const [alpha, gamma] = await ends(a, c);
    const setup = alpha.start("WOSP_SetupConnection", { host: gamma.node, version, timeout: 600 });
    const { mqid } = await gamma.wait(await gamma.register("Connection", { version }));
    await gamma.call("WOSP_RejectConnection", { mqid });
    expect(await alpha.result(setup)).toBeNull();
  });

  test("breaks when the far application leaves, after what it had sent", async ({ a, c }) => {
    const [alpha, gamma] = await ends(a, c);
    const [near, far] = await alpha.connectTo(gamma);
    await gamma.say(far, "last words");
    await gamma.socket.close();
    expect(await hear(alpha, near, 1)).toEqual(["last words"]);
    expect(await alpha.wait(near)).toMatchObject({ close: "broken" });
  });
});

test("a file is fetched from the sender's deployment", async ({ a, c }) => {
  const [alpha, gamma] = await ends(a, c);
  const body = randomBytes(300_000);
  const create = () => alpha.call("WOS_CreateFile", { size: body.length });
  const [{ file, url }, neverUploaded] = await Promise.all([create(), create()]);
  await fetch(url, { method: "PUT", body });
  await alpha.send(gamma.node, [{ type: "FILE", name: "scores.bin", value: file }]);
  const { triplets } = await gamma.wait(await gamma.serve());
  const link = await gamma.call("WOS_GetFile", { file: triplets[0].value });
  expect(body.equals(Buffer.from(await (await fetch(link.url)).arrayBuffer()))).toBe(true);
  expect(await gamma.refusal("WOS_GetFile", { file: neverUploaded.file })).toEqual(fault("unknown-file"));
});
