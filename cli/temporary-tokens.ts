/** Tokens that last only as long as one command. */

import { issueToken, type Principal, revokeToken } from "../shared/core/identity/tokens.ts";
import { MINUTE } from "../shared/core/limits.ts";
import { type Deployment, tableOf } from "./deployment.ts";

/** The tokens expire by themselves, in case the command is killed before it can revoke them. */
const LIFETIME_MS = 15 * MINUTE;

export type Issue = (name: string, kind?: Principal["kind"]) => Promise<string>;

/** Lets `use` issue tokens for endpoints and nodes, and revokes them however it ends. */
export async function withTemporaryTokens<T>(
  deployment: Deployment,
  use: (issue: Issue) => Promise<T>,
): Promise<T> {
  const table = await tableOf(deployment);
  const ids: string[] = [];
  try {
    return await use(async (name, kind = name.includes("@") ? "endpoint" : "node") => {
      const now = Date.now();
      const { token, id } = await issueToken(table, {
        domain: deployment.domain,
        kind,
        name,
        now,
        expiresAt: now + LIFETIME_MS,
      });
      ids.push(id);
      return token;
    });
  } finally {
    await Promise.all(ids.map((id) => revokeToken(table, id)));
  }
}
