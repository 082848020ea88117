/** The script's own steps. Docker, lstk, npm and LocalStack's API are played by stand-ins. */

import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const OUTPUTS = {
  Domain: "example.com",
  TableName: "table",
  ApexUrl: "wss://a1.execute-api.us-east-1.invalid/apex",
  WosUrl: "wss://w2.execute-api.us-east-1.invalid/wos",
};
const APIS = [
  { apiId: "w2", apiEndpoint: "ws://w2.execute-api.invalid:4566" },
  { apiId: "a1", apiEndpoint: "ws://a1.invalid:4510" },
];
const COMMAND = `#!/bin/sh
line="\${0##*/} $*"
echo "$line [$AWS_ACCESS_KEY_ID$AWS_PROFILE $AWS_ENDPOINT_URL]" >> "$PATH/calls"
case "$line" in "$FAILING"*) exit 1;; "lstk cdk deploy"*) echo "$WRITTEN" > "$LOCALSTACK_OUTPUTS";; esac`;

async function script({ commands = ["docker", "lstk", "npm"], apis = APIS, ...settings } = {}) {
  const directory = await mkdtemp(join(tmpdir(), "localstack-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  for (const name of commands) await writeFile(join(directory, name), COMMAND, { mode: 0o755 });
  const server = createServer(({ url }, response) =>
    response.writeHead(url === "/v2/apis" ? 200 : 404).end(JSON.stringify({ items: apis })),
  ).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");

  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const file = join(directory, "outputs.json");
  const env = {
    PATH: directory,
    AWS_PROFILE: "production",
    LOCALSTACK_AUTH_TOKEN: "token",
    LOCALSTACK_ENDPOINT: endpoint,
    LOCALSTACK_MANAGEMENT_ENDPOINT: endpoint,
    LOCALSTACK_OUTPUTS: file,
    WRITTEN: JSON.stringify({ ApexWos: OUTPUTS }),
    FAILING: "nothing",
    ...settings,
  };
  const args = ["--import", "tsx", "scripts/test-localstack.ts", "hold"];
  const result = await new Promise((resolve) =>
    execFile(process.execPath, args, { env }, (error, _, stderr) =>
      resolve({ code: error?.code ?? 0, stderr }),
    ),
  );
  const calls = (await readFile(join(directory, "calls"), "utf8").catch(() => "")).trim().split("\n");
  const outputs = async () => JSON.parse(await readFile(file, "utf8")).ApexWos;
  return { ...result, calls, endpoint, file, outputs };
}

test("it starts, deploys with LocalStack's settings, and tests at LocalStack's URLs", async () => {
  const { code, calls, endpoint, file, outputs } = await script();
  expect(code).toBe(0);
  const [up, bootstrap, deploy, suite] = calls.slice(-4);
  expect(up).toMatch(/^docker compose up --wait/);
  expect(bootstrap).toMatch(/^lstk cdk bootstrap/);
  for (const part of [
    "nearDeadline=15m",
    `apexManagementEndpoint=${endpoint}`,
    `wosManagementEndpoint=${endpoint}`,
  ]) {
    expect(deploy).toContain(`-c ${part}`);
  }
  expect(deploy).toContain(`[test ${endpoint}]`);
  expect(suite).toBe(`npm run test:deployed -- ${file} hold [test ${endpoint}]`);
  expect(await outputs()).toEqual({
    ...OUTPUTS,
    ApexUrl: "ws://a1.invalid:4510",
    WosUrl: "ws://w2.execute-api.invalid:4566/wos",
  });
});

test("URLs can be given as settings", async () => {
  const urls = { LOCALSTACK_APEX_URL: "ws://apex.invalid", LOCALSTACK_WOS_URL: "ws://wos.invalid" };
  const { outputs } = await script({ apis: [], ...urls });
  expect(await outputs()).toMatchObject({ ApexUrl: "ws://apex.invalid", WosUrl: "ws://wos.invalid" });
});

test("every missing prerequisite is named at once", async () => {
  const { code, stderr } = await script({ commands: [], LOCALSTACK_AUTH_TOKEN: "" });
  expect(code).toBe(1);
  expect(stderr).toMatch(/LOCALSTACK_AUTH_TOKEN is not set.*Docker.*not installed.*lstk is not installed/s);
});

test.each([
  [{ FAILING: "docker info" }, "Docker is not running"],
  [{ FAILING: "lstk cdk deploy" }, "Base plan"],
  [{ apis: [] }, "Set LOCALSTACK_APEX_URL"],
])("%j stops it before the suite", async (settings, advice) => {
  const { code, stderr, calls } = await script(settings);
  expect(code).toBe(1);
  expect(stderr).toContain(advice);
  expect(calls.join("\n")).not.toContain("test:deployed");
});

test("a failing suite fails it", async () => {
  expect(await script({ FAILING: "npm" })).toMatchObject({ code: 1 });
});
