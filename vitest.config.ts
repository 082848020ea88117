import { availableParallelism } from "node:os";
import { configDefaults, defineConfig, type TestProjectInlineConfiguration } from "vitest/config";

const SLOW = "**/*.slow.test.ts";
const ON_SHARED_STACK = ["blackbox", "sdk"];
const ON_OWN_STACKS = ["stack", "mesh", "rights", "local", "cli", "examples", "playground"];

/** `--mode quick` leaves the slow files out, and `--mode slow` runs only those. Any other mode runs all. */
export default defineConfig(({ mode }) => {
  const filesIn = (directory: string) => `test/${directory}/${mode === "slow" ? SLOW : "**/*.test.ts"}`;
  const exclude = [...configDefaults.exclude, ...(mode === "quick" ? [SLOW] : [])];
  const project = (name: string, test: TestProjectInlineConfiguration["test"]) => ({
    extends: true as const,
    test: { name, exclude, ...test },
  });

  return {
    test: {
      // Ceilings for a busy machine. No test passes or fails by its speed.
      testTimeout: 90_000,
      hookTimeout: 120_000,
      expect: { poll: { timeout: 30_000 } },
      // Socket tests spend much of their time waiting, so a small machine still runs several files at once.
      maxWorkers: Math.min(8, availableParallelism() + 1),
      maxConcurrency: 3,
      // A process runs one file after another, so that the AWS SDK and the CDK are loaded once for many.
      isolate: false,
      env: {
        // The AWS SDK would otherwise print its notice about Node 20 once for every process.
        AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
        // The CDK's own check of a template takes seconds to load, and only ever warns.
        CDK_VALIDATION: "false",
      },
      projects: [
        project("unit", {
          include: [filesIn("**")],
          exclude: [...exclude, ...[...ON_SHARED_STACK, ...ON_OWN_STACKS].map((name) => `test/${name}/**`)],
        }),
        ...ON_SHARED_STACK.map((name) =>
          project(name, { include: [filesIn(name)], globalSetup: "test/support/global-setup.ts" }),
        ),
        project("stack", {
          include: ON_OWN_STACKS.map(filesIn),
          // These stacks' threads end before V8's optimizing compiler has repaid its own work.
          execArgv: ["--no-opt"],
        }),
      ],
    },
  };
});
