/** `test` for the shared deployment. Each test gets a `world`, whose tokens are revoked afterwards. */

import { test as base, inject } from "vitest";
import { DynamoTable } from "../../shared/aws/table.ts";
import { issueToken, revokeToken } from "../../shared/core/identity/tokens.ts";
import { HOUR } from "../../shared/core/limits.ts";
import { World } from "./world.ts";

const { outputs, aws } = inject("deployment");
const table = new DynamoTable(outputs.TableName, aws);

export const test = base.extend<{ world: World }>({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's dependencies from this pattern.
  async world({}, use) {
    const domain = outputs.Domain;
    const issued: string[] = [];
    const world = new World({
      domain,
      apexUrl: outputs.ApexUrl,
      wosUrl: outputs.WosUrl,
      clock: Date,
      async issueToken(name) {
        const kind = name.includes("@") ? "endpoint" : "node";
        const now = Date.now();
        const { token, id } = await issueToken(table, { domain, kind, name, now, expiresAt: now + HOUR });
        issued.push(id);
        return token;
      },
    });
    await use(world);
    await world.end();
    await Promise.all(issued.map((id) => revokeToken(table, id)));
  },
});
