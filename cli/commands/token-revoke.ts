/** `token revoke` refuses new connections with a token, and closes its open ones. */

import { Command } from "commander";
import { revokeAndClose } from "../../shared/core/connection/revocation.ts";
import { findDeployment, tableOf } from "../deployment.ts";
import { examples, print } from "../output.ts";

export function tokenRevoke(): Command {
  return new Command("revoke")
    .description("refuse new connections with a token, and close its open ones")
    .argument("<id>", 'the id that "token list" shows, or oidc:SUBJECT for a user who signs in')
    .addHelpText(
      "after",
      examples("apex-wos token revoke 3f9c0a1b7d2e4c56", "apex-wos token revoke 'oidc:auth0|42'"),
    )
    .action(revoke);
}

async function revoke(id: string, _options: unknown, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const { socketsFromOutputs } = await import("../../shared/aws/sockets.ts");
  const { region, credentials } = deployment.aws;
  const sockets = socketsFromOutputs(deployment.outputs, { region, credentials });
  const { revoked, closed } = await revokeAndClose(await tableOf(deployment), sockets, id);
  if (!revoked && closed === 0) {
    // The argument is not repeated, as it may be the token itself.
    throw new Error(`${deployment.domain} has no token with that id. "token list" shows the ids.`);
  }
  const connections = closed === 1 ? "1 connection" : `${closed} connections`;
  print(command, { id, revoked, closed }, [`Revoked ${id}, and closed ${connections}.`]);
}
