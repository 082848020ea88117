/** `erase` deletes what a deployment has stored about a user. */

import { Command } from "commander";
import { withAdmin } from "../admin.ts";
import { indexBelongings } from "../belongings.ts";
import { endpointName } from "../connection.ts";
import { findDeployment } from "../deployment.ts";
import { examples, print } from "../output.ts";

export function erase(): Command {
  return new Command("erase")
    .description(
      "remove a user's tokens, sockets, held data, presence, memberships and access entries, with its subaddresses'",
    )
    .argument("<address>", "such as barney@example.com")
    .addHelpText("after", examples("apex-wos erase barney"))
    .action(run);
}

async function run(name: string, _options: unknown, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const address = endpointName(name, deployment.domain);
  await withAdmin(deployment, async (api) => {
    await indexBelongings(deployment, address);
    await api.erase(address);
  });
  print(command, { address, erased: true }, [`Erased ${address}.`]);
}
