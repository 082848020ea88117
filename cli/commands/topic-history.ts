/** `topic history`. */

import { Command } from "commander";
import { position, positive } from "../arguments.ts";
import { examples, remark, write } from "../output.ts";
import { checkRaw, RAW_HELP, topicOutput } from "../received.ts";
import { TOPIC_HELP, withAdminOption, withTopic } from "../topics.ts";

interface Options {
  readonly after?: number;
  readonly before?: number;
  readonly limit?: number;
}

export function topicHistory(): Command {
  const command = new Command("history")
    .description("print stored messages, oldest first: the latest, unless --after is given")
    .argument("<topic>", TOPIC_HELP)
    .option("--after <position>", "begin behind this position; 0 is the beginning", position)
    .option("--before <position>", "end in front of this position", position)
    .option("-n, --limit <n>", "the most messages, up to 1000 (default: 100)", positive)
    .option("--raw", RAW_HELP)
    .addHelpText(
      "after",
      examples("apex-wos topic history bowling -n 20", "apex-wos topic history bowling --after 150 --json"),
    );
  return withAdminOption(command).action(run);
}

async function run(name: string, { after, before, limit }: Options, command: Command): Promise<void> {
  checkRaw(command);
  if (after !== undefined && before !== undefined && before <= after)
    throw new Error(`--before ${before} must be greater than --after ${after}.`);
  await withTopic(command, name, async ({ topic, signal }) => {
    const messages = await topic.history({ after, before, limit, signal });
    const first = messages[0]?.position;
    if (first === undefined) remark("There are no such messages, or they have expired.");
    else if (after !== undefined && first > after + 1)
      remark(`Positions ${after + 1} to ${first - 1} have expired.`);
    for (const message of messages) await write(topicOutput(command, message) ?? "");
  });
}
