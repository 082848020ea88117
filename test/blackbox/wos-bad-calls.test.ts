import { describe, expect } from "vitest";
import { test } from "../support/blackbox.ts";
import { fault } from "../support/expectations.ts";
import { command, field, replyTo, subject, VERSION } from "../support/wos-client.ts";

const version = VERSION;
const call = (fields) => JSON.stringify({ jsonrpc: "2.0", ...fields });

describe.concurrent("the WOS API", () => {
  test("admits only a node's token, and answers PING", async ({ world }) => {
    const { wosUrl } = world.target;
    for (const token of [undefined, "wrong", await world.token(world.name("fred"))]) {
      await expect(world.open(wosUrl, { token })).rejects.toThrow(/40[13]/);
    }
    const socket = await world.open(wosUrl, { query: { token: await world.token(world.node("alpha")) } });
    expect(await socket.ping()).toBe("PONG");
  });

  test("answers what is no call with JSON-RPC's own codes", async ({ world }) => {
    const alpha = await world.application("alpha");
    for (const [text, id, code, reason] of [
      ['{"jsonrpc":', null, -32700, "parse-error"],
      ["null", null, -32600, "invalid-request"],
      ["[]", null, -32600, "invalid-request"],
      ["[7]", null, -32600, "invalid-request"],
      [call({ id: 1, jsonrpc: "1.0", method: "WOS_RegisterReplyServer" }), 1, -32600, "invalid-request"],
      [call({ id: {}, method: "WOS_RegisterReplyServer" }), null, -32600, "invalid-request"],
      [call({ method: "WOS_GetMessage", params: {} }), null, -32600, "invalid-request"],
      [call({ id: "", method: "constructor" }), "", -32601, "unknown-method"],
      [call({ id: 0, method: "WOS_GetMessage", params: ["x"] }), 0, -32602, "invalid-params"],
      [
        call({ method: "WOS_Segment", params: { id: 9, index: 3, count: 2, text: "" } }),
        9,
        -32602,
        "invalid-params",
      ],
      [
        call({ method: "WOS_Segment", params: { id: 9, index: 1, count: 999, text: "" } }),
        9,
        -32602,
        "invalid-params",
      ],
      ["[".repeat(65) + "]".repeat(65), null, -32001, "limit-exceeded"],
      [`[${Array(101).fill(call({ id: 1, method: "x" }))}]`, null, -32001, "limit-exceeded"],
    ] as const) {
      alpha.socket.send(text);
      expect(await alpha.response(id), text).toEqual({
        jsonrpc: "2.0",
        id,
        error: { ...fault(reason), code },
      });
    }
  });

  test("names the cause of a bad call, and loses nothing", async ({ world }) => {
    const [alpha, next] = await world.applications("alpha", "alpha");
    const [mqid, replies] = [await alpha.serve(), await alpha.register("Reply")];
    await alpha.sendAll(alpha.node, ["kept"]);
    expect(subject(await alpha.get(mqid))).toBe("kept");
    const good = { host: alpha.node, version, triplets: [command("bad")] };
    const unknown = "19990101000000aaaaa";
    for (const [method, params, cause, reason = "invalid-params"] of [
      ["WOS_RegisterConnectionServer", {}, "version"],
      ["WOS_RegisterConnectionServer", { version: "" }, "version"],
      ["WOS_RegisterRequestServer", "text", "params"],
      ["WOS_GetMessage", { mqid: 7 }, "mqid"],
      ["WOS_GetMessage", { mqid: unknown }, unknown, "unknown-queue"],
      ["WOS_WaitForMessage", { mqid, timeout: -1 }, "timeout"],
      ["WOS_WaitForMessage", { mqid, timeout: "5" }, "timeout"],
      ["WOS_WaitForMessage", { mqid, timeOut: 5 }, "timeOut"],
      ["WOSRP_Request", { host: alpha.node, version, hops: 1.5 }, "hops"],
      ["WOSRP_Reply", { host: alpha.node, version, requestId: "r", servers: ["no name"] }, "servers"],
      ["WOSP_AcceptConnection", { mqid }, mqid, "unknown-queue"],
      ["WOSP_SetupConnection", { host: "far.invalid", version }, "far.invalid", "no-route"],
      ["WOSP_SendMessage", { ...good, host: "far.invalid" }, "far.invalid", "no-route"],
      ["WOSP_SendMessage", { ...good, host: "two words" }, "host"],
      ["WOSP_SendMessage", { ...good, port: 70_000 }, "port"],
      ["WOSP_SendMessage", { ...good, triplets: [] }, "triplet"],
      ["WOSP_SendMessage", { ...good, triplets: [{ type: "SHOUT", name: "x" }] }, "SHOUT"],
      ["WOSP_SendMessage", { ...good, triplets: [field("half", "\ud83c")] }, "surrogate"],
      ["WOSP_SendMessage", { ...good, triplets: [replyTo("nobody")] }, "nobody"],
      [
        "WOSP_SendMessage",
        { ...good, triplets: [command("bad"), replyTo(`no name:443:${unknown}:${unknown}:1:0:0`)] },
        "no name",
      ],
      [
        "WOSP_SendMessage",
        { ...good, triplets: [replyTo(`a b.${alpha.node}:443:${unknown}:${unknown}:1:0:0`)] },
        "a b.",
      ],
      ["WOSP_SendMessage", { ...good, close: "request" }, "close"],
      ["WOSP_SendMessage", { ...good, mqid: unknown }, unknown, "unknown-queue"],
      ["WOSP_SendMessage", { ...good, mqid: replies }, replies],
      ["WOSP_SendMessage", { mqid, triplets: good.triplets }, "not a connection"],
    ]) {
      expect(await alpha.refusal(method, params), JSON.stringify(params)).toEqual(fault(reason, cause));
    }
    await alpha.socket.close();
    expect(await next.drain(await next.serveInPlaceOf(mqid))).toEqual(["kept"]);
  });

  test("runs a batch in order past a bad call, and does not answer notifications", async ({ world }) => {
    const alpha = await world.application("alpha");
    const mqid = await alpha.serve();
    const calls = [
      call({
        method: "WOSP_SendMessage",
        params: { host: alpha.node, version, triplets: [command("quiet")] },
      }),
      call({ method: "WOS_Unregister" }),
      call({ id: "bad", method: "WOS_Shout" }),
      call({ id: "get", method: "WOS_GetMessage", params: { mqid } }),
    ];
    alpha.socket.send(`[${calls}]`);
    expect(subject(await alpha.result("get"))).toBe("quiet");
    expect(JSON.parse(alpha.socket.transcript.at(-1))).toMatchObject([
      { id: "bad", error: fault("unknown-method", "WOS_Shout") },
      { id: "get" },
    ]);
  });
});
