import { test } from "vitest";
import { expectRoundTrip } from "./files-fixture.ts";
import { startForTest } from "./fixture.ts";

test("a file of 100 MiB comes back whole", async () => {
  await expectRoundTrip((await startForTest({})).deployments[0], 100 * 1024 * 1024);
});
