import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { sealedEnvironment } from "../../infra/local/account.ts";
import { startLocalStack } from "../../infra/local/index.ts";

async function testDeployed(text, args = [], variables = {}) {
  const directory = await mkdtemp(join(tmpdir(), "deployed-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  const file = join(directory, "outputs.json");
  if (text !== undefined) await writeFile(file, text);
  const env = { PATH: process.env.PATH, HOME: directory, ...sealedEnvironment(), ...variables };
  const npm = ["run", "test:deployed", "--", file, ...args];
  return promisify(execFile)("npm", npm, { env: { ...env, npm_config_update_notifier: "false" } });
}

test("the suite runs against the stack in the outputs file", async () => {
  const actions = new Set();
  const stack = await startLocalStack({ onCall: ({ action }) => void actions.add(action) });
  onTestFinished(() => stack.stop());
  const [{ outputs, aws }] = stack.deployments;
  await testDeployed(
    JSON.stringify({ Other: { Name: "x" }, ApexWos: outputs }),
    ["retries", "-t", "a repeated set"],
    {
      AWS_ENDPOINT_URL: aws.endpoint,
      AWS_ACCESS_KEY_ID: aws.accessKeyId,
      AWS_SECRET_ACCESS_KEY: aws.secretAccessKey,
    },
  );
  expect(actions).toContain("PostToConnection");
});

test.each([
  [undefined, "npx cdk deploy"],
  ["{", "Cannot read"],
  ['{ "ApexWos": null }', "exactly one stack"],
])("the outputs %j are refused", async (text, cause) => {
  await expect(testDeployed(text)).rejects.toThrow(cause);
});
