/** `token issue` makes a token and prints it. */

import { Command } from "commander";
import { issueToken, type Principal } from "../../shared/core/identity/tokens.ts";
import { duration, positive } from "../arguments.ts";
import { findDeployment, tableOf } from "../deployment.ts";
import { print, remark, timestamp } from "../output.ts";

interface Options {
  readonly peer?: boolean;
  readonly admin?: boolean;
  readonly expires?: number;
  readonly rate?: number;
}

export function tokenIssue(): Command {
  return new Command("issue")
    .description("issue a token and print it")
    .argument("[name]", "an endpoint (fred@example.com) or a WOS node (alpha.example.com)")
    .option("--peer", "the name is another domain, and the token is for its relay")
    .option("--admin", "in place of a name: the token is for your backend, and may do anything over HTTP")
    .option("--expires <duration>", "how long the token lasts, such as 30d (default: for ever)", duration)
    .option(
      "--rate <calls>",
      "calls a second for a backend, in place of the deployment's identityRate",
      positive,
    )
    .action(issue);
}

async function issue(
  given: string | undefined,
  { peer, admin, expires, rate }: Options,
  command: Command,
): Promise<void> {
  if (admin ? given !== undefined || peer : given === undefined)
    throw new Error("Give either a name or --admin.");
  const deployment = findDeployment(command);
  const name = given ?? deployment.domain;
  const kind = admin ? "admin" : peer ? "peer" : kindOf(name);
  const now = Date.now();
  const expiresAt = expires === undefined ? undefined : now + expires;
  const { domain } = deployment;
  const { token, id } = await issueToken(await tableOf(deployment), {
    domain,
    kind,
    name,
    now,
    expiresAt,
    rate,
  });

  const holder = admin ? `an admin of ${name}` : `the ${kind} ${name}`;
  const until = expiresAt === undefined ? "" : `, until ${timestamp(expiresAt)}`;
  remark(`Issued token ${id} for ${holder}${until}. It cannot be shown again.`);
  print(command, { token, id, kind, expiresAt, rate }, [token]);
}

function kindOf(name: string): Principal["kind"] {
  return name.includes("@") ? "endpoint" : "node";
}
