/** The program behind `npm start` and `apex-wos dev`. */

import { resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { WORK_DIRECTORY } from "../../infra/local/cache.ts";
import { startLocalStack } from "../../infra/local/index.ts";
import { removeOwnStateFile, writeStateFile } from "../../infra/local/state-file.ts";
import type { DeploymentInfo, LocalDefaultServer } from "../../infra/local/types.ts";
import { IS_PACKAGED, ROOT } from "../../infra/root.ts";
import { startPlayground } from "../playground/server.ts";
import { welcome } from "./welcome.ts";

interface Flags {
  readonly json?: boolean;
  readonly port: number;
  readonly domain?: string[];
  readonly defaultServer?: LocalDefaultServer[];
  readonly app?: string;
  readonly onMessage?: Record<string, string>;
  readonly onAway?: string;
  readonly data?: string;
  readonly set?: Record<string, string>;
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
  .option("--app <command>", 'run your own CDK app, such as "npx tsx bin/app.ts"')
  .option(
    "--on-message <address=file>",
    "make the file's handler the reader of that address, or with topics:PATTERN of those topics; may be repeated",
    collectHandler,
  )
  .option("--on-away <file>", "tell the file's handler of held data that nobody is attached for", pathOf)
  .option("--data <directory>", "keep the table, queues, files and timers there, for the next start", pathOf)
  .option(
    "-c, --set <name=value>",
    "a setting as for cdk deploy, such as maxHold=1h; may be repeated",
    collectSetting,
  )
  .option("--verbose", "show all of the functions' logs, not only warnings and errors")
  .parse()
  .opts<Flags>();

try {
  const { deployments } = await startLocalStack({
    domains: flags.domain,
    port: flags.port,
    defaultServers: flags.defaultServer,
    app: flags.app,
    cwd: pathOf("."),
    onMessage: flags.onMessage,
    onAway: flags.onAway,
    data: flags.data,
    props: flags.set,
    verbose: flags.verbose,
  });
  const infos = deployments.map(
    ({ domain, apexUrl, wosUrl, httpUrl, tokens, adminToken, outputs, aws, skipped }): DeploymentInfo => ({
      domain,
      apexUrl,
      wosUrl,
      httpUrl,
      tokens,
      adminToken,
      outputs,
      aws,
      skipped,
    }),
  );
  const { url: playgroundUrl } = await startPlayground({
    targets: infos,
    // Each deployment has taken two ports.
    port: flags.port && flags.port + 2 * infos.length,
    directory: resolve(ROOT, "dist", "playground"),
  });
  for (const line of infos.flatMap(({ skipped }) => skipped)) console.error(`Skipped ${line}`);
  process.once("exit", () => removeOwnStateFile(WORK_DIRECTORY));
  writeStateFile(WORK_DIRECTORY, infos);
  console.log(
    flags.json
      ? JSON.stringify({ deployments: infos, playgroundUrl })
      : welcome(deployments, playgroundUrl, flags.data),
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
  return [...earlier, { version, entry: pathOf(file) }];
}

/** npm runs a checkout's `start` in its root, and notes where it was called from. A user's own script means its own root. */
function pathOf(text: string): string {
  if (text === "") throw new InvalidArgumentError("Give a path.");
  return resolve((!IS_PACKAGED && process.env.INIT_CWD) || ".", text);
}

function collectHandler(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, address, file] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (!address || !file)
    throw new InvalidArgumentError(
      "Give an address and a file, such as support=bot.ts or topics:orders.*=ship.ts.",
    );
  if (Object.hasOwn(earlier, address)) throw new InvalidArgumentError(`${address} has a handler already.`);
  return { ...earlier, [address]: pathOf(file) };
}

function collectSetting(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name || value === undefined)
    throw new InvalidArgumentError("Give a name and a value, such as maxHold=1h.");
  return { ...earlier, [name]: value };
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
