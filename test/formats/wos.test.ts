/** What format 2 stored of WOS must act in every later release. Mend the code, never the recordings. */

import { expect, test } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { nextNote, open, recording } from "./recorded.ts";
import { ALPHA, BETA, type Client, note, register, sendToBeta, VERSION as version } from "./scenes/stage.ts";

const answersTo = ({ inbox }: Client): object[] => inbox.map((text) => JSON.parse(text));

test("a command finds the server of a version's second queue", async () => {
  const { kept, ...state } = recording("dispatch");
  const relay = await open(state);
  await sendToBeta(relay, "new");
  expect(await nextNote(relay.client(BETA, "second"), kept.mqid)).toBe("new");
});

test("a repeat gets its first identifiers, and is not queued for a server that has come since", async () => {
  const { kept, ...state } = recording("dispatch");
  const relay = await open(state);
  await relay.advance(10 * MINUTE);
  const [second, third] = [relay.client(BETA, "second"), relay.client(BETA, "third")];
  const mqid = await register(third);
  expect(await relay.client(ALPHA).call("WOSP_SendMessage", kept.message)).toEqual(kept.sent);
  expect([await nextNote(second, kept.mqid), await nextNote(third, mqid)]).toEqual([undefined, undefined]);
});

test("the warehouse names a server for five minutes", async () => {
  const relay = await open(recording("warehouse"));
  const find = () => relay.client(ALPHA).call("WOS_FindServers", { version });
  await relay.advance(4 * MINUTE);
  expect(await find()).toEqual({ servers: [BETA] });
  await relay.advance(2 * MINUTE);
  expect(await find()).toEqual({ servers: [] });
});

test("a server's second wait is ended once, by its own timer and not by the first's", async () => {
  const relay = await open(recording("waits"));
  const beta = relay.client(BETA);
  await relay.advance(95 * SECOND);
  expect(answersTo(beta)).toEqual([]);
  await relay.advance(5 * MINUTE);
  expect(answersTo(beta)).toMatchObject([{ id: "WOS_WaitForMessage", result: null }]);
});

test("a server's second wait is answered once by the next message", async () => {
  const relay = await open(recording("waits"));
  await sendToBeta(relay, "second");
  await relay.advance(5 * MINUTE);
  expect(answersTo(relay.client(BETA))).toMatchObject([{ result: { triplets: note("second") } }]);
});

test("a message that was never posted is not acknowledged by the next get", async () => {
  const { kept, ...state } = recording("answering");
  const relay = await open(state);
  expect(await nextNote(relay.client(BETA), kept.mqid)).toBe("unposted");
});

test("a server whose answer was never posted is cut off, and the next gets the message", async () => {
  const relay = await open(recording("answering"));
  await relay.advance(3 * MINUTE);
  expect([...relay.sockets.keys()]).toEqual([ALPHA]);
  const next = relay.client(BETA, "next");
  expect(await nextNote(next, await register(next))).toBe("unposted");
});

test("the unread message of a removed connection is dropped with its queue, and the peer hears", async () => {
  const { kept, ...state } = recording("discarded");
  const queue = Object.keys(state.queues).find((name) => state.queues[name].join().includes("never read"));
  expect(queue).toBeDefined();
  const relay = await open(state);
  const broken = await relay.client(ALPHA).call("WOS_GetMessage", { mqid: kept.caller });
  expect(broken).toMatchObject({ close: "broken" });
  await relay.advance(MINUTE);
  const after = await relay.save();
  expect(JSON.stringify(after)).not.toContain("never read");
  expect(Object.keys(after.queues)).not.toContain(queue);
});

test("a server that waits on an end that is being removed is cut off, and not left waiting", async () => {
  const { kept, ...state } = recording("dismissed");
  const relay = await open(state);
  // The wait cannot be stored, which is logged as an error.
  relay.ports.log.error = () => {};
  await relay
    .client(BETA)
    .write(
      JSON.stringify({ jsonrpc: "2.0", id: 1, method: "WOS_WaitForMessage", params: { mqid: kept.callee } }),
    );
  expect([...relay.sockets.keys()]).toEqual([ALPHA]);
});

test("the removal of an end is finished by its timer, and the peer has its close", async () => {
  const { kept, ...state } = recording("dismissed");
  const relay = await open(state);
  const get = (node: string, mqid: string) => relay.client(node).call("WOS_GetMessage", { mqid });
  expect(await get(ALPHA, kept.caller)).toMatchObject({ close: "acknowledge" });
  await relay.advance(2 * HOUR);
  expect(JSON.stringify(await relay.save())).not.toContain("dismissed");
  await expect(get(BETA, kept.callee)).rejects.toThrow("its queue is removed");
});
