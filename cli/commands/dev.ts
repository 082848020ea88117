/** `dev` runs the whole stack on this machine. */

import { Command } from "commander";

/** `npm start` by another name. That program reads the options, and gives the help, itself. */
class Dev extends Command {
  override copyInheritedSettings(parent: Command): this {
    return super.copyInheritedSettings(parent).helpOption(false).allowUnknownOption().allowExcessArguments();
  }
}

export function dev(): Command {
  return new Dev("dev").description("run the whole stack on this machine").action(run);
}

async function run(): Promise<void> {
  process.argv.splice(process.argv.indexOf("dev", 2), 1);
  process.env.APEX_WOS_COMMAND = "apex-wos dev";
  await import("../../scripts/lifetime.mjs");
  await import("../dev/main.ts");
}
