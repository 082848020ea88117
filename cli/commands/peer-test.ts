/** `peer test` connects to a peer from this machine and binds, as the forwarder does. */

import { Command } from "commander";
import { DialFailed, dial } from "../../shared/aws/dial.ts";
import { credentialFor } from "../../shared/core/mesh/credentials.ts";
import { LinkDown } from "../../shared/core/mesh/link.ts";
import { listPeers } from "../../shared/core/mesh/routes.ts";
import type { Api } from "../../shared/core/ports.ts";
import { parseDomain } from "../../shared/core/values/address.ts";
import { findDeployment, peerStoreOf } from "../deployment.ts";
import { print } from "../output.ts";

type Result = { api: Api; ok: true } | { api: Api; ok: false; cause: string; remedy: string };

const APIS: readonly Api[] = ["apex", "wos"];
const URL_OUTPUTS: Readonly<Record<Api, string>> = { apex: "ApexUrl", wos: "WosUrl" };

export function peerTest(): Command {
  return new Command("test")
    .description("connect to a peer from this machine and bind, as the forwarder does")
    .argument("<peer>", 'a domain that "peer list" shows')
    .action(test);
}

async function test(name: string, _options: unknown, command: Command): Promise<void> {
  const domain = parseDomain(name);
  const deployment = findDeployment(command);
  const store = await peerStoreOf(deployment);
  const [peers, token] = await Promise.all([listPeers(store.table), credentialFor(store, domain)]);
  const peer = peers.find((each) => each.domain === domain);
  if (!peer || !token) {
    throw new Error(`${domain} is not a peer of ${deployment.domain}. "peer list" shows the peers.`);
  }

  const { testPeer } = await import("../../shared/mesh.ts");
  const results = await Promise.all(
    APIS.filter((api) => peer[`${api}Url`]).map(async (api): Promise<Result> => {
      try {
        await testPeer(dial, deployment.domain, peer, api, token);
        return { api, ok: true };
      } catch (error) {
        if (!(error instanceof LinkDown)) throw error;
        return { api, ok: false, cause: error.message, remedy: remedyFor(error, api, deployment.domain) };
      }
    }),
  );
  const ok = results.every((result) => result.ok);
  print(command, { domain, ok, results }, results.map(lineOf));
  if (!ok) process.exitCode = 1;
}

function remedyFor(error: LinkDown, api: Api, ownDomain: string): string {
  const url = `--${api}-url is the peer's ${URL_OUTPUTS[api]} output`;
  const token = `the token came from "token issue ${ownDomain} --peer" there`;
  if (!(error instanceof DialFailed)) return `Check that ${url}, that ${token}, and the peer's logs.`;
  const { status = 0 } = error;
  if (status === 401 || status === 403) {
    return `Check that ${token} and is neither revoked nor expired, and that ${url}.`;
  }
  if (status === 429 || status >= 500) return "The peer is busy or failing. Try again, or ask its operator.";
  return `Check that the peer is running, and that ${url}.`;
}

function lineOf(result: Result): string {
  const outcome = result.ok ? "ok" : `failed: ${result.cause}. ${result.remedy}`;
  return `${result.api.toUpperCase()} ${outcome}`;
}
