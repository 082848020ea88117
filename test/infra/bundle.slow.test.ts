import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { bundleFunctions } from "../../infra/bundle.ts";

test("builds that run at once leave one small bundle for each function", async () => {
  const directory = mkdtempSync(join(tmpdir(), "apex-wos-bundles-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  await Promise.all([bundleFunctions(directory), bundleFunctions(directory)]);

  expect(readdirSync(directory)).toEqual(
    expect.arrayContaining(["apex", "authorizer", "deadline", "fan-out", "forwarder", "teardown", "wos"]),
  );
  for (const name of readdirSync(directory)) {
    expect(readdirSync(join(directory, name))).toEqual(["index.mjs"]);
    expect(statSync(join(directory, name, "index.mjs")).size, name).toBeLessThan(800_000);
    const dials = readFileSync(join(directory, name, "index.mjs"), "utf8").includes("Sec-WebSocket-Key");
    expect(dials, name).toBe(name === "forwarder");
  }
});
