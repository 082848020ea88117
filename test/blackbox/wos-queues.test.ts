import { describe, expect } from "vitest";
import { test } from "../support/blackbox.ts";
import { fault, numbered } from "../support/expectations.ts";
import { command, subject, VERSION } from "../support/wos-client.ts";

const version = VERSION;

describe.concurrent("registration", () => {
  test.for([
    ["Request", undefined],
    ["Reply", undefined],
    ["Connection", { version }],
  ] as const)("a node has one %s server at a time", async ([type, params], { world }) => {
    const [first, second, elsewhere] = await world.applications("alpha", "alpha", "beta");
    const mqid = await first.register(type, params);
    expect(mqid).toMatch(/^\d{14}[0-9A-Za-z]{5}$/);
    for (const each of [first, second]) {
      expect(await each.refusal(`WOS_Register${type}Server`, params)).toEqual(fault("already-registered"));
    }
    expect(await elsewhere.register(type, params)).not.toBe(mqid);
    expect(await first.call("WOS_Unregister", { mqid })).toBeNull();
    expect(await second.register(type, params)).toBe(mqid);
  });

  test("of those who ask at once, one wins", async ({ world }) => {
    const rivals = await world.applications("alpha", "alpha", "alpha", "alpha");
    const errors = await Promise.all(rivals.map((each) => each.refusal("WOS_RegisterReplyServer")));
    expect(errors.filter(Boolean)).toEqual(Array(3).fill(fault("already-registered")));
  });

  test("each connectionless server of a version has its own queue", async ({ world }) => {
    const servers = await world.applications("alpha", "alpha", "alpha");
    const mqids = await Promise.all(servers.map((each) => each.serve()));
    expect(new Set(mqids).size).toBe(3);
    expect(await servers[0].refusal("WOS_RegisterConnectionlessServer", { version, mqid: mqids[1] })).toEqual(
      fault("already-registered"),
    );
    await servers[0].sendAll(servers[0].node, ["once"]);
    expect((await Promise.all(servers.map((each, at) => each.drain(mqids[at])))).flat()).toEqual(["once"]);
  });

  test("versions have queues of their own, and up to 448 bytes", async ({ world }) => {
    const alpha = await world.application("alpha");
    const versions = ["é".repeat(224), `${"é".repeat(223)}e`];
    const [longest, other] = await Promise.all(versions.map((each) => alpha.serve(each)));
    await Promise.all(versions.map((each) => alpha.register("Connection", { version: each })));
    await alpha.sendAll(alpha.node, ["strike"], versions[0]);
    expect(await alpha.get(other)).toBeNull();
    expect(await alpha.get(longest)).toMatchObject({ version: versions[0] });
    expect(await alpha.refusal("WOS_RegisterConnectionServer", { version: `${versions[0]}e` })).toEqual(
      fault("invalid-params", "448"),
    );
  });

  test("an MQID gives no right to its queue", async ({ world }) => {
    const [server, neighbour, stranger] = await world.applications("alpha", "alpha", "beta");
    const mqid = await server.serve();
    const [{ id }] = await stranger.sendAll(server.node, ["private"]);
    await server.get(mqid);
    for (const [method, params] of [
      ["WOS_GetMessage", { mqid }],
      ["WOS_WaitForMessage", { mqid }],
      ["WOS_CancelWait", { mqid }],
      ["WOS_Acknowledge", { mqid, id }],
      ["WOS_Unregister", { mqid }],
    ] as const) {
      expect(await neighbour.refusal(method, params)).toEqual(fault("not-registered"));
      expect(await stranger.refusal(method, params)).toEqual(fault("unknown-queue"));
    }
    await server.socket.close();
    expect(await stranger.refusal("WOS_RegisterConnectionlessServer", { version, mqid })).toEqual(
      fault("unknown-queue"),
    );
    expect(await neighbour.drain(await neighbour.serveInPlaceOf(mqid))).toEqual(["private"]);
  });
});

describe.concurrent("receiving", () => {
  test("a queue appears with its first message, and the paper's loop empties it", async ({ world }) => {
    const [alpha, beta] = await world.applications("alpha", "beta");
    await beta.sendAll(alpha.node, numbered(12));
    const mqid = await alpha.serve();
    const read = [];
    for (let message = await alpha.wait(mqid, 0.2); message; message = await alpha.wait(mqid, 0.2))
      read.push(subject(message));
    await alpha.call("WOS_Unregister", { mqid });
    expect(read).toEqual(numbered(12));
    expect(await alpha.drain(await alpha.serve())).toEqual([]);
  });

  test("a wait without a timeout is answered by the next message", async ({ world }) => {
    const [alpha, beta] = await world.applications("alpha", "beta");
    const mqid = await alpha.serve();
    const wait = alpha.start("WOS_WaitForMessage", { mqid });
    expect(await alpha.unread()).toEqual([]);
    await beta.sendAll(alpha.node, ["first", "second"]);
    expect(subject(await alpha.result(wait))).toBe("first");
    expect(await alpha.drain(mqid)).toEqual(["second"]);
  });

  test("a wait gives null no sooner than its timeout", async ({ world }) => {
    const alpha = await world.application("alpha");
    const mqid = await alpha.serve();
    expect(await alpha.wait(mqid, 0)).toBeNull();
    const start = Date.now();
    expect(await alpha.wait(mqid, 0.8)).toBeNull();
    expect(Date.now() - start).toBeGreaterThanOrEqual(800);
  });

  test("a message that races the timeout is returned or stays queued", async ({ world }) => {
    const [alpha, beta] = await world.applications("alpha", "beta");
    const mqid = await alpha.serve();
    for (const name of numbered(8)) {
      const [message] = await Promise.all([
        alpha.wait(mqid, 0.001 + 0.025 * Number(name)),
        beta.sendAll(alpha.node, [name]),
      ]);
      expect(subject(message ?? (await alpha.get(mqid)))).toBe(name);
    }
    expect(await alpha.get(mqid)).toBeNull();
    expect(await alpha.unread()).toEqual([]);
  });

  test("messages from several senders at once all come, each sender's in order", async ({ world }) => {
    const [alpha, ...senders] = await world.applications("alpha", "beta", "gamma", "delta");
    const mqid = await alpha.serve();
    const sending = Promise.all(senders.map((each) => each.sendAll(alpha.node, numbered(5))));
    const read = [];
    while (read.length < 15) read.push(await alpha.wait(mqid));
    await sending;
    for (const { node } of senders)
      expect(read.filter(({ from }) => from.host === node).map(subject)).toEqual(numbered(5));
    expect(await alpha.get(mqid)).toBeNull();
  });

  test.for(["WOS_CancelWait", "WOS_Unregister"])(
    "a queue has one wait, which %s ends",
    async (method, { world }) => {
      const alpha = await world.application("alpha");
      const mqid = await alpha.serve();
      const [wait, second] = alpha.startAll(Array(2).fill(["WOS_WaitForMessage", { mqid }]));
      expect((await alpha.response(second)).error).toEqual(fault("already-waiting"));
      while (!(await alpha.refusal("WOS_GetMessage", { mqid }))) await alpha.socket.ping();
      await alpha.call(method, { mqid });
      expect(await alpha.result(wait)).toBeNull();
    },
  );

  test("a batch that waits and then cancels gets null for both", async ({ world }) => {
    const alpha = await world.application("alpha");
    const mqid = await alpha.serve();
    for (const method of ["WOS_CancelWait", "WOS_Unregister"]) {
      expect(
        await alpha.batch([
          ["WOS_WaitForMessage", { mqid }],
          [method, { mqid }],
        ]),
      ).toEqual([null, null]);
    }
  });
});

describe.concurrent("acknowledgement", () => {
  test.for([
    ["nothing", ["0", "1", "2"]],
    ["WOS_Acknowledge", ["1", "2"]],
    ["WOS_GetMessage", ["1", "2"]],
    ["WOS_WaitForMessage", ["1", "2"]],
    ["WOS_Unregister", ["1", "2"]],
  ] as const)("after a get and %s, the next server gets %j", async ([method, left], { world }) => {
    const [first, next] = await world.applications("alpha", "alpha");
    const sent = await next.sendAll(first.node, numbered(3));
    const mqid = await first.serve();
    const { id } = await first.get(mqid);
    if (method !== "nothing")
      await first.call(method, method === "WOS_Acknowledge" ? { mqid, id } : { mqid });
    await first.socket.close();
    expect(await next.serveInPlaceOf(mqid)).toBe(mqid);
    expect(await next.get(mqid)).toMatchObject({ id: sent[Number(left[0])].id });
    expect(await next.drain(mqid)).toEqual(left.slice(1));
  });

  test("a batch of gets acknowledges only what came before it", async ({ world }) => {
    const [first, next] = await world.applications("alpha", "alpha");
    await next.sendAll(first.node, numbered(5));
    const mqid = await first.serve();
    const two = Array(2).fill(["WOS_GetMessage", { mqid }]);
    expect((await first.batch(two)).map(subject)).toEqual(["0", "1"]);
    const [third, fourth] = await first.batch(two);
    expect([third, fourth].map(subject)).toEqual(["2", "3"]);
    await first.call("WOS_Acknowledge", { mqid, id: fourth.id });
    await first.socket.close();
    expect(await next.drain(await next.serveInPlaceOf(mqid))).toEqual(["2", "4"]);
  });

  test("a message cannot be acknowledged before it is handed out", async ({ world }) => {
    const alpha = await world.application("alpha");
    const mqid = await alpha.serve();
    const { id } = await alpha.send(alpha.node, [command("unseen")]);
    expect(await alpha.refusal("WOS_Acknowledge", { mqid, id })).toEqual(fault("unknown-message"));
    expect(await alpha.drain(mqid)).toEqual(["unseen"]);
  });
});
