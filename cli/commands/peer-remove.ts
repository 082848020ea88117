/** `peer remove` forgets a peer, its routes and the token that it issued. */

import { Command } from "commander";
import { listTokens } from "../../shared/core/identity/tokens.ts";
import { removePeer } from "../../shared/core/mesh/routes.ts";
import { parseDomain } from "../../shared/core/values/address.ts";
import { findDeployment, peerStoreOf } from "../deployment.ts";
import { print } from "../output.ts";

export function peerRemove(): Command {
  return new Command("remove")
    .description("forget a peer, its routes and the token that it issued")
    .argument("<peer>", 'a domain that "peer list" shows')
    .action(remove);
}

async function remove(name: string, _options: unknown, command: Command): Promise<void> {
  const domain = parseDomain(name);
  const deployment = findDeployment(command);
  const store = await peerStoreOf(deployment);
  if (!(await removePeer(store, domain))) {
    throw new Error(`${domain} is not a peer of ${deployment.domain}. "peer list" shows the peers.`);
  }
  const tokenIds = (await listTokens(store.table))
    .filter((token) => token.kind === "peer" && token.name === domain)
    .map(({ id }) => id);
  print(command, { domain, tokenIds }, [
    `Removed ${domain}. What waits for it stays until its deadline, or until it is added again.`,
    ...tokenIds.map((id) => `It can still connect here until you run "token revoke ${id}".`),
    `Ask its operator to revoke the token that was issued for ${deployment.domain}.`,
  ]);
}
