/** `test` for a file that needs a local stack to itself, for its settings or its clock. */

import { afterAll, test as base, beforeAll, type TestAPI } from "vitest";
import type { ControlledClock, Deployment, LocalStack, LocalStackOptions } from "../../infra/local/types.ts";
import { startTestStack } from "./stack.ts";
import { World } from "./world.ts";

interface Fixtures {
  deployment: Deployment;
  clock: ControlledClock;
  world: World;
}

/** The tests share the stack and its clock, so they must run one at a time. */
export function testOnOwnStack(options: LocalStackOptions = {}): TestAPI<Fixtures> {
  let stack: LocalStack;
  beforeAll(async () => {
    stack = await startTestStack(options);
  });
  afterAll(() => stack?.stop());

  return base.extend<Fixtures>({
    // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's dependencies from this pattern.
    deployment: ({}, use) => use(stack.deployments[0]),
    clock: ({ deployment }, use) => use(deployment.clock),
    async world({ deployment }, use) {
      const world = new World(deployment);
      await use(world);
      await world.end();
      await deployment.clock.settle();
    },
  });
}
