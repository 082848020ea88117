/** The program behind `npm start` and `apex-wos dev`. */

import { resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { startLocalStack } from "../../infra/local/index.ts";
import { removeOwnStateFile, writeStateFile } from "../../infra/local/state-file.ts";
import type { DeploymentInfo, LocalDefaultServer } from "../../infra/local/types.ts";
import { ROOT } from "../../infra/root.ts";
import { startPlayground } from "../playground/server.ts";
import { welcome } from "./welcome.ts";

interface Flags {
  readonly json?: boolean;
  readonly port: number;
  readonly domain?: string[];
  readonly defaultServer?: LocalDefaultServer[];
  readonly verbose?: boolean;
}

const flags = new Command(process.env.APEX_WOS_COMMAND ?? "npm start --")
  .description("Runs the stack on this machine until Ctrl-C.")
  .option("--json", "print one line of JSON when ready")
  .option("--port <number>", "the first API's port, or 0 for any free ones", parsePort, 8340)
  .option(
    "--domain <name>",
    "the domain to serve (default: example.com); repeat it for a chain of peers",
    collect,
  )
  .option(
    "--default-server <version=file>",
    "launch the file's handler when a WOS queue of that version has no server; may be repeated",
    collectServer,
  )
  .option("--verbose", "show all of the functions' logs, not only warnings and errors")
  .parse()
  .opts<Flags>();

try {
  const { deployments } = await startLocalStack({
    domains: flags.domain,
    port: flags.port,
    defaultServers: flags.defaultServer,
    verbose: flags.verbose,
  });
  const infos: DeploymentInfo[] = deployments.map(({ domain, apexUrl, wosUrl, tokens, outputs, aws }) => ({
    domain,
    apexUrl,
    wosUrl,
    tokens,
    outputs,
    aws,
  }));
  const { url: playgroundUrl } = await startPlayground({
    targets: infos,
    // Each deployment has taken two ports.
    port: flags.port && flags.port + 2 * infos.length,
    directory: resolve(ROOT, "dist", "playground"),
  });
  process.once("exit", removeOwnStateFile);
  writeStateFile(infos);
  console.log(
    flags.json ? JSON.stringify({ deployments: infos, playgroundUrl }) : welcome(deployments, playgroundUrl),
  );
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError("Give a number from 0 to 65535.");
  return Number(text);
}

function collectServer(text: string, earlier: LocalDefaultServer[] = []): LocalDefaultServer[] {
  const [, version, file] = /^(.+)=([^=]+)$/s.exec(text) ?? [];
  if (!version || !file) throw new InvalidArgumentError("Give a version and a file, such as echo/1=echo.ts.");
  // npm runs scripts in the package's root, and notes where it was called from.
  return [...earlier, { version, entry: resolve(process.env.INIT_CWD ?? ".", file) }];
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
