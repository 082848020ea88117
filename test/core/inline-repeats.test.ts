/**
 * A repeat of an inline entry is not stored again, however the entry has left the record. The simulation cannot tell,
 * because its guarantees allow a second delivery under the same id.
 */

import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { formatDeliveryId } from "../../shared/apex/relay/delivery-id.ts";
import { HOUR } from "../../shared/core/limits.ts";
import { Relay } from "../formats/relay.ts";
import { data, HOLD, readXml, select } from "../support/apex-xml.ts";

const [FRED, BARNEY] = ["fred@example.com", "barney@example.com"];
const KEY = "to-barney-inline";
/** It has fred's message with that key inline and out to barney, from a release that wrote `unmarked` beside it. */
const RECORDED = JSON.parse(readFileSync(new URL("../formats/v2/inline.json", import.meta.url), "utf8"));

async function open(state?) {
  const relay = await Relay.open(state);
  onTestFinished(() => relay.close());
  relay.sockets.delete(FRED);
  const [fred, barney] = [relay.client(FRED, "again"), relay.client(BARNEY)];
  await fred.attach();
  const send = (id, n) =>
    fred.write(`MSG ${id}\n${data({ from: FRED, to: [BARNEY], options: [HOLD], content: `<n>${n}</n>` })}`);
  const read = async () =>
    (await barney.read()).map((payload) => select(readXml(payload), "data-content", "n")[0].text);
  return { relay, fred, barney, send, read };
}

const BEGINNINGS = {
  async "a new inline entry"() {
    const scene = await open();
    await scene.barney.attach();
    await scene.send(`once~${KEY}`, 1);
    expect(await scene.read()).toEqual(["1"]);
    return scene;
  },
  async "a recorded inline entry"() {
    const scene = await open(RECORDED);
    const { pk, inline } = RECORDED.items.find(({ name }) => name?.S === BARNEY);
    const id = formatDeliveryId({
      kind: "held",
      mailbox: pk.S.split("#")[1],
      lane: "main",
      entry: inline.M.entry.M.id.S,
    });
    await scene.barney.write(`RPY ${id}\n<ok/>`);
    return scene;
  },
};

const ENDINGS = {
  async "is still in the record"() {},
  async "has been replaced by the next"({ relay, send, read }) {
    await send("once~the-next-message", 2);
    expect(await read()).toEqual(["2"]);
    expect(relay.ports.queues.names()).toEqual([]);
  },
  async "has been dropped by the alarm"({ relay }) {
    await relay.advance(HOUR / 2);
  },
  async "has been erased by a pump"({ relay, send, read }) {
    await send("once~too-large-to-be-inline", "x".repeat(2000));
    expect(await read()).toHaveLength(1);
    await relay.advance(HOUR / 2);
  },
};

for (const [entry, begin] of Object.entries(BEGINNINGS)) {
  test.for(Object.keys(ENDINGS))(`${entry} that %s is not delivered again for its repeat`, async (ending) => {
    const scene = await begin();
    await ENDINGS[ending](scene);
    await scene.send(`again~${KEY}`, 1);
    expect(scene.fred.inbox.at(-1)).toMatch(`RPY again~${KEY}`);
    await scene.send("once~the-last-message", "end");
    expect(await scene.read()).toEqual(["end"]);
  });
}

test("the repeat of an inline entry whose post failed brings it, ahead of the next message", async () => {
  const { relay, barney, send, read } = await open();
  await barney.attach();
  const { apex } = relay.ports.sockets;
  const { post } = apex;
  apex.post = (connection, text) =>
    connection === BARNEY ? Promise.reject(new Error("the handler dies")) : post(connection, text);
  await expect(send(`once~${KEY}`, 1)).rejects.toThrow("the handler dies");
  apex.post = post;
  await send(`again~${KEY}`, 1);
  await send("once~the-next-message", 2);
  expect(await read()).toEqual(["1", "2"]);
});

test("the repeat of an inline entry that has been posted and not yet answered is not delivered", async () => {
  const { barney, send, read } = await open();
  await barney.attach();
  await send(`once~${KEY}`, 1);
  await send(`again~${KEY}`, 1);
  expect(await read()).toEqual(["1"]);
});
