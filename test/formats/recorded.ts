/** Opens a recording for one test, and reads what its clients are then sent. */

import { readFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { readXml, select } from "../support/apex-xml.ts";
import { type EMPTY, Relay } from "./relay.ts";
import type { Client } from "./scenes/stage.ts";

/** A scene of format 2: the stored state, and under `kept` what the scene's clients would have kept. */
export function recording(name: string) {
  return JSON.parse(readFileSync(new URL(`v2/${name}.json`, import.meta.url), "utf8"));
}

export async function open(state: typeof EMPTY, domain?: string): Promise<Relay> {
  const relay = await Relay.open(state, domain);
  onTestFinished(() => relay.close());
  return relay;
}

/** Acknowledges every datagram, and gives the text of each. */
export async function textsFor(client: Client): Promise<string[]> {
  return (await client.read()).map((payload) => select(readXml(payload), "data-content")[0].children[0].text);
}

/** What the next message on a WOS queue says, if there is one. */
export async function nextNote(client: Client, mqid: string): Promise<string | undefined> {
  return (await client.call("WOS_GetMessage", { mqid }))?.triplets[0].value;
}
