/**
 * Format 2 stored an inline entry with a key as `unmarked`: the entry itself is all that tells a repeat from a new
 * message. Every later release must know the repeat, wherever the entry has gone. Mend the code, never the recording.
 */

import { expect, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { data, HOLD } from "../support/apex-xml.ts";
import { open, recording, textsFor } from "./recorded.ts";
import type { Relay } from "./relay.ts";
import { attached, BARNEY, FRED, WILMA } from "./scenes/stage.ts";

/** Sends held data from a new socket of fred's, and expects `ok`. */
async function send(relay: Relay, id: string, to: string, text: string): Promise<void> {
  const fred = relay.client(FRED, "later");
  await fred.write(
    `MSG ${id}\n${data({ from: FRED, to: [to], content: `<n>${text}</n>`, options: [HOLD] })}`,
  );
  expect(fred.inbox.pop()).toMatch(`RPY ${id}`);
}

async function openWithFred(): Promise<Relay> {
  const relay = await open(recording("inline"));
  await attached(relay, FRED, "later");
  return relay;
}

test("a repeat of an answered entry that is still inline is not delivered", async () => {
  const relay = await openWithFred();
  await send(relay, "again~to-wilma-inline", WILMA, "1 é😀");
  expect(await textsFor(relay.client(WILMA))).toEqual([]);
});

test("a repeat is not delivered after the next message has replaced the entry", async () => {
  const relay = await openWithFred();
  await send(relay, "next", WILMA, "2");
  expect(await textsFor(relay.client(WILMA))).toEqual(["2"]);
  await send(relay, "again~to-wilma-inline", WILMA, "1 é😀");
  expect(await textsFor(relay.client(WILMA))).toEqual([]);
});

test("a repeat is not delivered after a new reader has had the entry and one behind it", async () => {
  const relay = await openWithFred();
  await relay.client(BARNEY).leave();
  await send(relay, "next", BARNEY, "2");
  const barney = await attached(relay, BARNEY, "next reader");
  expect(await textsFor(barney)).toEqual(["1 é😀", "2"]);
  await relay.advance(10 * MINUTE);
  await send(relay, "again~to-barney-inline", BARNEY, "1 é😀");
  expect(await textsFor(barney)).toEqual([]);
});
