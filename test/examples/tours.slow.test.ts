/** The tours never call `process.exit`, so their ending also shows that a closed client leaves nothing running. */

import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { testOnOwnStack } from "../support/own-stack.ts";

const test = testOnOwnStack();

const TOURS = {
  "apex-tour": [
    "lunch has expired: 550",
    "barney reads: Bowling at eight?",
    "fred's receipt: 250",
    "barney has booked lane 7",
  ],
  "wos-tour": [
    "word-count/1 is served by beta.example.com",
    "the text has 4 words",
    "the file has 60000 words",
    "both ends have agreed to close",
  ],
};

for (const [tour, lines] of Object.entries(TOURS)) {
  test(`${tour} runs to its end, and again on the same stack`, async ({ deployment, onTestFinished }) => {
    const folder = await mkdtemp(join(tmpdir(), `${tour}-`));
    onTestFinished(() => rm(folder, { recursive: true }));
    const { domain, apexUrl, wosUrl, tokens } = deployment;
    const file = join(folder, "local.json");
    await writeFile(file, JSON.stringify({ deployments: [{ domain, apexUrl, wosUrl, tokens }] }));

    for (const run of ["first", "second"]) {
      const args = ["--import", "tsx", `examples/${tour}.ts`, file];
      // Less than the SDK's own timeouts, so one of its timers left running would show.
      const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 29_000 });
      expect(stdout.trimEnd().split("\n"), `the ${run} run`).toStrictEqual(lines);
    }
  });
}
