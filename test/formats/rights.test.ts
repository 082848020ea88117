/** A topic's entries, keys and sponsored subscriptions must count in every later release. Mend the code, never the recording. */

import { expect, test } from "vitest";
import { tag } from "../support/apex-xml.ts";
import { open, recording } from "./recorded.ts";
import { ask, publish } from "./scenes/rights.ts";
import { BARNEY, FRED, WILMA } from "./scenes/stage.ts";

const state = recording("sponsored");
const { admin } = state.kept;

test("the ban and the key count in their own topic, and not in the next of its name", async () => {
  const relay = await open(state);
  const history = async () => {
    await ask(relay, WILMA, "pubsub", tag("history", { topic: "league", transID: 4 }));
    return (await relay.client(WILMA).read()).join();
  };
  expect((await publish(relay, admin, "first")).body).toEqual({ position: 1 });
  expect(await history()).toContain("code='537'");

  await relay.http(admin, "DELETE /v1/topics/league");
  await relay.http(admin, "POST /v1/topics", { name: "league", open: true });
  await publish(relay, admin, "other");
  expect((await publish(relay, admin, "first")).body).toEqual({ position: 2 });
  expect(await history()).toContain(">first</message>");
});

test("the subscriber gets messages until he blocks the subscription's sponsor", async () => {
  const relay = await open(state);
  const barney = relay.client(BARNEY);
  await publish(relay, admin, "wanted");
  expect((await barney.read()).join()).toContain(">wanted<");
  const block = tag("access", { owner: BARNEY, actor: FRED, actions: "all:none" });
  await ask(relay, BARNEY, "access", tag("set", { transID: 5 }, block));
  await barney.read();
  await publish(relay, admin, "unwanted");
  expect(await barney.read()).toEqual([]);
});
