/** What format 2 stored of presence must act in every later release. Mend the code, never the recording. */

import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { handleFanOut } from "../../shared/fan-out.ts";
import { data, readXml, select, terminate } from "../support/apex-xml.ts";
import { OFFLINE, ONLINE, serviceFor } from "../support/presence.ts";
import { open as openState, recording } from "./recorded.ts";
import { Relay } from "./relay.ts";

const [FRED, BARNEY, WILMA] = ["fred", "barney", "wilma"].map((name) => `${name}@example.com`);
const PHONE = "barney/phone@example.com";

async function open(): Promise<Relay> {
  const relay = await Relay.open(
    JSON.parse(readFileSync(new URL("v2/presence.json", import.meta.url), "utf8")),
  );
  onTestFinished(() => relay.close());
  return relay;
}

async function heardBy(relay: Relay, name: string) {
  const payloads = await relay.client(name).read();
  return payloads.map((payload) => select(readXml(payload), "data-content")[0].children[0]);
}

async function tuplesFor(relay: Relay, name: string): Promise<string[]> {
  const tuples = (await heardBy(relay, name)).flatMap((each) => select(each, "presence", "tuple"));
  return tuples.map(({ attributes }) => attributes.tupleInfo ?? attributes.destination);
}

test("an announcement and a list of subscribers that were half done are finished", async () => {
  const relay = await open();
  await relay.advance(MINUTE);
  for (const name of [FRED, WILMA])
    expect(await tuplesFor(relay, name)).toEqual([ONLINE, "mailto:é😀@example.com"]);
  expect(await heardBy(relay, BARNEY)).toMatchObject([{ name: "notify", attributes: { transID: "2" } }]);
});

test("an endpoint is online until its subaddress has gone too", async () => {
  const relay = await open();
  await relay.advance(MINUTE);
  await heardBy(relay, FRED);
  await relay.client(BARNEY).leave();
  await relay.advance(MINUTE);
  expect(await tuplesFor(relay, FRED)).toEqual([]);
  relay.sockets.delete(PHONE);
  await relay.advance(5 * MINUTE);
  expect((await tuplesFor(relay, FRED))[0]).toBe(OFFLINE);
});

test("a subscription can be terminated, the watch hears of it, and the others run out", async () => {
  const relay = await open();
  await relay.advance(MINUTE);
  for (const name of [FRED, BARNEY, WILMA]) await heardBy(relay, name);
  await relay.client(FRED).request(data({ from: FRED, to: [serviceFor(FRED)], content: terminate(1) }));
  expect(await heardBy(relay, FRED)).toMatchObject([{ attributes: { code: "250" } }]);
  expect(await heardBy(relay, BARNEY)).toMatchObject([
    { attributes: { subscriber: FRED, action: "terminate" } },
  ]);
  await relay.advance(HOUR + 5 * MINUTE);
  expect(await heardBy(relay, WILMA)).toMatchObject([{ name: "terminate", attributes: { transID: "1" } }]);
  expect(relay.timers).toEqual([]);
});

test("a fan-out event is cut into ranges, which reach each subscriber once", async () => {
  const { kept, ...state } = recording("crowd");
  const relay = await openState(state);
  relay.ports.settings.tuning = { ...relay.ports.settings.tuning, pageItems: 2 };
  await handleFanOut(relay.ports, kept.event);
  expect(relay.fanOuts.length).toBeGreaterThan(1);
  for (const event of relay.fanOuts) await handleFanOut(relay.ports, event);
  for (const name of kept.subscribers) expect(await tuplesFor(relay, name)).toEqual([ONLINE]);
});
