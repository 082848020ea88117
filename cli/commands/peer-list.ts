/** `peer list` shows the peers and their routes. */

import { Command } from "commander";
import { listPeers } from "../../shared/core/mesh/routes.ts";
import { findDeployment, tableOf } from "../deployment.ts";
import { columns, print } from "../output.ts";

export function peerList(): Command {
  return new Command("list").description("list the peers and their routes").action(list);
}

async function list(_options: unknown, command: Command): Promise<void> {
  const peers = await listPeers(await tableOf(findDeployment(command)));
  const rows = peers.map(({ domain, trusted, routes, apexUrl = "-", wosUrl = "-" }) => [
    domain,
    trusted ? "yes" : "no",
    routes.join(","),
    apexUrl,
    wosUrl,
  ]);
  print(command, peers, columns([["PEER", "TRUSTED", "ROUTES", "APEX", "WOS"], ...rows]));
}
