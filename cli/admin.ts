/** How commands reach the HTTP API as an admin. */

import { type Backend, backend } from "../client/backend/client.ts";
import type { Deployment } from "./deployment.ts";
import { withTemporaryTokens } from "./temporary-tokens.ts";

function httpUrlOf({ outputs, place }: Deployment): string {
  if (outputs.HttpUrl === undefined)
    throw new Error(`The outputs of ${place} lack HttpUrl. Add that output to the stack.`);
  return outputs.HttpUrl;
}

/** Lets the operator call the HTTP API, with an admin token that is revoked afterwards. */
export async function withAdmin<T>(deployment: Deployment, use: (api: Backend) => Promise<T>): Promise<T> {
  const url = httpUrlOf(deployment);
  return withTemporaryTokens(deployment, async (issue) =>
    use(backend({ url, token: await issue(deployment.domain, "admin") })),
  );
}
