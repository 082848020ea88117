/** The commands that stand on the HTTP API. */

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect } from "vitest";
import { belongingsPartition } from "../../shared/core/identity/belongings.ts";
import { listTokens } from "../../shared/core/identity/tokens.ts";
import { callerFor, HttpCaller } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { buildCommand, start } from "./command.ts";

const cwd = mkdtempSync(join(tmpdir(), "apex-wos-cli-"));
const main = await buildCommand(join(cwd, "command"));
mkdirSync(join(cwd, ".apex-wos"));
afterAll(() => rmSync(cwd, { recursive: true }));

const test = testOnOwnStack();

function run(deployment, ...args) {
  writeFileSync(
    join(cwd, ".apex-wos/local.json"),
    JSON.stringify({ pid: process.pid, deployments: [deployment] }),
  );
  return start(main, args, { cwd }).ended;
}

test("an admin token is issued, listed, used and revoked", async ({ deployment }) => {
  const [{ token, id }] = (await run(deployment, "token", "issue", "--admin", "--json")).json();
  expect((await run(deployment, "token", "list")).out).toMatch(new RegExp(`${id} +admin`));
  const issue = () =>
    new HttpCaller(deployment, token).call("POST", "/v1/tokens", { name: "dino@example.com" });
  const { body } = await issue();
  for (const each of [body.id, id])
    expect(await run(deployment, "token", "revoke", each)).toMatchObject({ code: 0 });
  expect(await issue()).toMatchObject({ status: 401 });
  expect(await new HttpCaller(deployment, body.token).call("GET", "/v1/token")).toMatchObject({
    status: 401,
  });
  for (const args of [[], ["--admin", "fred@example.com"]])
    expect(await run(deployment, "token", "issue", ...args)).toMatchObject({
      code: 1,
      err: expect.stringContaining("--admin"),
    });
});

test("erase also finds a subaddress that is in no index, and leaves no token of its own", async ({
  world,
  deployment,
}) => {
  const fred = await callerFor(world, "fred");
  const tokens = await listTokens(deployment.table);
  const [barney, to] = [await world.attach("barney"), world.name("barney/old")];
  const id = await fred.sent({ to, text: "held", hold: true, track: true });
  const index = (await deployment.items()).filter(
    ({ pk, kind }) => pk === belongingsPartition(to) && kind === "mailbox",
  );
  expect(index).toHaveLength(1);
  await deployment.table.writeMany([], index);

  expect(await run(deployment, "erase", to)).toMatchObject({
    code: expect.toSatisfy(Boolean),
    err: expect.stringContaining("subaddress"),
  });
  expect(await run(deployment, "erase", barney.name.split("@")[0])).toMatchObject({
    code: 0,
    out: `Erased ${barney.name}.\n`,
  });
  await barney.socket.closed;
  await expect.poll(() => fred.outcomes(id)).toEqual([`${to} 550`]);
  expect(await listTokens(deployment.table)).toEqual(tokens);
});

test("smoke checks the HTTP API, and fails if that is not one", async ({ deployment }) => {
  expect(await run(deployment, "smoke")).toMatchObject({ code: 0, out: expect.stringMatching(/^ok +HTTP/m) });
  const outputs = { ...deployment.outputs, HttpUrl: deployment.apexUrl.replace("ws", "http") };
  expect(await run({ ...deployment, outputs }, "smoke")).toMatchObject({
    code: 1,
    out: expect.stringMatching(/^FAILED +HTTP.*HttpUrl/m),
  });
});
