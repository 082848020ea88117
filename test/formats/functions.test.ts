/** What a function's visit and its replies stored in format 2 still acts. */

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { open } from "./recorded.ts";
import { HANDLERS } from "./relay.ts";
import { PULL } from "./scenes/functions.ts";

const recording = readFileSync(new URL("v2/backlog.json", import.meta.url), "utf8");
const { kept, ...state } = JSON.parse(recording);

test("a function reads on behind its bookmark", async () => {
  for (const field of ["bookmark", "fruitlessVisits"]) expect(recording).toContain(field);
  const relay = await open(state);
  Object.assign(relay.ports.settings, HANDLERS);
  const { body } = await relay.http(kept.token, PULL, { reader: kept.reader, limit: 5 });
  expect(body.deliveries.map(({ payload }) => /<n>(\d+)/.exec(payload)[1])).toEqual(["13", "14"]);
});

test("its token's replies still count against their recipient alone", async () => {
  const relay = await open(state);
  relay.ports.settings.mailboxesPerSender = 1;
  const replyTo = async (to: string) =>
    (await relay.http(kept.token, "POST /v1/messages", { to, text: "", hold: true })).body;
  expect(await replyTo("fred/2@example.com")).toMatchObject({ code: 450 });
  expect(await replyTo("wilma@example.com")).toHaveProperty("id");
});
