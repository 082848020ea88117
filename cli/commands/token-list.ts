/** `token list` shows the tokens, oldest first. */

import { Command } from "commander";
import { listTokens, type TokenInfo } from "../../shared/core/identity/tokens.ts";
import { findDeployment, tableOf } from "../deployment.ts";
import { columns, print, timestamp } from "../output.ts";

export function tokenList(): Command {
  return new Command("list").description("list the tokens, oldest first").action(list);
}

async function list(_options: unknown, command: Command): Promise<void> {
  const tokens = await listTokens(await tableOf(findDeployment(command)));
  const rows = tokens.map((token) => [
    token.id,
    token.kind,
    timestamp(token.issuedAt),
    expiry(token),
    token.name,
  ]);
  print(command, tokens, columns([["ID", "KIND", "ISSUED", "EXPIRES", "NAME"], ...rows]));
}

function expiry({ expiresAt }: TokenInfo): string {
  if (expiresAt === undefined) return "never";
  return expiresAt <= Date.now() ? "expired" : timestamp(expiresAt);
}
