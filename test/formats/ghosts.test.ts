/** What format 2 stored for finding dead sockets and listed tokens must act in every later release. */

import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { Relay } from "./relay.ts";
import { BARNEY, FRED, WILMA } from "./scenes/stage.ts";

const { kept, ...state } = JSON.parse(readFileSync(new URL("v2/ghosts.json", import.meta.url), "utf8"));

test("the recorded timer finds the closed socket, and erasing finds the indexed token", async () => {
  const relay = await Relay.open(state);
  onTestFinished(() => relay.close());
  await relay.advance(5 * MINUTE);
  expect((await relay.client(FRED).read()).join()).toContain(`<left>${WILMA}</left>`);

  expect((await relay.http(kept.token, "GET /v1/token")).status).toBe(200);
  await relay.http(kept.admin, `DELETE /v1/endpoints/${BARNEY}`);
  expect((await relay.http(kept.token, "GET /v1/token")).status).toBe(401);
});
