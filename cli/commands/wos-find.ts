/** `wos find` lists the nodes that serve a version. */

import { Command } from "commander";
import { positive, wait } from "../arguments.ts";
import { withNodeOptions, withWos, wosTarget } from "../connection.ts";
import { EXIT } from "../failure.ts";
import { examples, print, remark } from "../output.ts";
import { stopSignal } from "../stopping.ts";

type Options = Readonly<{ hops?: number; fresh?: boolean; timeout?: number }>;

export function wosFind(): Command {
  const command = new Command("find")
    .description("list the nodes that serve a version")
    .argument("<version>", "a WOSP version identifier")
    .option("--hops <n>", "how far to ask (default: 4)", positive)
    .option("--fresh", "ask the network even if an answer is known")
    .option("--timeout <duration>", "how long to wait for answers (default: 5s)", wait)
    .addHelpText("after", examples("apex-wos wos find echo/1", "apex-wos wos find echo/1 --fresh --hops 2"));
  return withNodeOptions(command).action(find);
}

async function find(version: string, { hops, fresh, timeout }: Options, command: Command): Promise<void> {
  const target = await wosTarget(command);
  const signal = stopSignal();
  const servers = await withWos(target, signal, (client) =>
    client.find(version, { hops, fresh, timeout, signal }),
  );
  print(command, { version, servers }, servers);
  if (servers.length > 0) return;
  remark(`No node serves ${version}. Start one with "wos serve", or ask further with --hops.`);
  process.exitCode = EXIT.refused;
}
