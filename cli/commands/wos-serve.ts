/** `wos serve` answers a version's commands, by echoing them or by running a program. */

import { execFile } from "node:child_process";
import { Command } from "commander";
import type { CommandHandler } from "../../client/index.ts";
import { MAX_PAYLOAD_BYTES, SECOND } from "../../shared/core/limits.ts";
import { wait } from "../arguments.ts";
import { withNodeOptions, withWos, wosTarget } from "../connection.ts";
import { examples, print, remark } from "../output.ts";
import { stopped, stopSignal } from "../stopping.ts";
import { linesOf, receiveFields } from "../wos-fields.ts";

type Options = Readonly<{ save?: string; timeout?: number }>;

const PROGRAM_MS = 30 * SECOND;

export function wosServe(): Command {
  const command = new Command("serve")
    .description("answer a version's commands, by echoing their DATA or by running a program")
    .argument("<version>", "a WOSP version identifier")
    .argument(
      "[program...]",
      'after --: it reads each command as JSON, and what it prints is the reply\'s "output"',
    )
    .option("--save <directory>", "save the files that come here, under new names")
    .option("--timeout <duration>", "how long the program may take for one command (default: 30s)", wait)
    .addHelpText(
      "after",
      examples(
        "apex-wos wos serve echo/1 --as beta",
        "apex-wos wos serve sum/1 --as beta -- jq '[.data[] | tonumber] | add'",
      ),
    );
  return withNodeOptions(command).action(serve);
}

async function serve(
  version: string,
  [program, ...args]: string[],
  options: Options,
  command: Command,
): Promise<void> {
  const { save, timeout = PROGRAM_MS } = options;
  const target = await wosTarget(command);
  const signal = stopSignal();

  await withWos(target, signal, async (client) => {
    const answer: CommandHandler = async (received, { from }) => {
      const { type, name, data } = received;
      const fields = await receiveFields(client, received, save);
      const shown = { from: from.host, type, name, ...fields };
      print(command, shown, [`${from.host}: ${type} ${name}`, ...linesOf(fields).map((line) => `  ${line}`)]);
      if (program === undefined) return { data };
      return { data: { output: await outputOf(program, args, JSON.stringify(shown), timeout) } };
    };
    const queue = await client.serve(version, answer);
    remark(`Serving ${version}.`);
    const lost = await Promise.race([queue.closed, stopped(signal)]);
    if (lost) throw lost;
  });
}

/** The caller's text reaches the program on its standard input only, and no shell is involved. */
function outputOf(program: string, args: readonly string[], input: string, timeout: number): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(
      program,
      args,
      { timeout, killSignal: "SIGKILL", maxBuffer: MAX_PAYLOAD_BYTES },
      (error, output) => {
        if (!error) resolve(output);
        else
          reject(
            error.killed
              ? new Error(`${program} was stopped after ${timeout} ms. --timeout allows longer.`)
              : error,
          );
      },
    );
    // A program need not read its input.
    child.stdin?.on("error", () => {}).end(`${input}\n`);
  });
}
