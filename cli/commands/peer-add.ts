/** `peer add` stores a peer, its routes and the token that it issued. */

import { Command, Option } from "commander";
import { putPeer } from "../../shared/core/mesh/routes.ts";
import { repeated } from "../arguments.ts";
import { readCredential } from "../credential.ts";
import { findDeployment, peerStoreOf } from "../deployment.ts";
import { STDIN } from "../input.ts";
import { print } from "../output.ts";

interface Options {
  readonly apexUrl?: string;
  readonly wosUrl?: string;
  readonly route?: string[];
  readonly trusted?: boolean;
  readonly tokenFile?: string;
  readonly keepToken?: boolean;
}

export function peerAdd(): Command {
  return new Command("add")
    .description("add or replace a peer, reading the token that it issued from standard input")
    .argument("<peer>", "the domain that the peer serves")
    .option("--apex-url <url>", "the peer's ApexUrl")
    .option("--wos-url <url>", "the peer's WosUrl")
    .option(
      "--route <domain>",
      "also reach this domain through it, or '*' for all others; may be repeated",
      repeated,
    )
    .option("--trusted", "let it relay for originators of other domains")
    .option("--token-file <file>", "read the token from this file")
    .addOption(new Option("--keep-token", "keep the token that is stored for it").conflicts("tokenFile"))
    .action(add);
}

async function add(domain: string, options: Options, command: Command): Promise<void> {
  const { apexUrl, wosUrl, route: routes, trusted, tokenFile, keepToken } = options;
  const deployment = findDeployment(command);
  if (!keepToken && tokenFile === undefined && process.stdin.isTTY) {
    throw new Error("Pipe in the token that the peer issued, or give --token-file FILE or --keep-token.");
  }
  const token = keepToken ? undefined : await readCredential(tokenFile ?? STDIN);
  const request = { domain, apexUrl, wosUrl, routes, trusted, token };
  const peer = await putPeer(await peerStoreOf(deployment), deployment.domain, request);
  print(command, peer, [
    `${deployment.domain} now routes ${peer.routes.join(", ")} to ${peer.domain}.`,
    `Check the link with "peer test ${peer.domain}".`,
  ]);
}
