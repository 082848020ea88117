/** `topic publish`. */

import { Command } from "commander";
import { type ContentOptions, readContent, withContentOptions } from "../content.ts";
import { examples, print } from "../output.ts";
import { parseTopic, TOPIC_HELP, withAdminOption, withTopic } from "../topics.ts";

interface Options extends ContentOptions {
  readonly as?: string;
  readonly admin?: boolean;
  readonly transient?: boolean;
}

export function topicPublish(): Command {
  const command = new Command("publish")
    .description("publish a message, and print its position once it is stored")
    .argument("<topic>", TOPIC_HELP)
    .argument("[content]", "what to publish (default: --file, or standard input)")
    .option("--transient", "pass it to those who are subscribed now, and do not store it")
    .addHelpText(
      "after",
      examples(
        'apex-wos topic publish bowling "Eight tonight?"',
        "apex-wos topic publish scores --type json < game.json",
      ),
    );
  return withAdminOption(withContentOptions(command), "the publisher").action(run);
}

async function run(
  name: string,
  given: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  const { as, admin, transient = false } = options;
  parseTopic(name);
  if (admin && as === undefined)
    throw new Error("Say in whose name the operator publishes, with --as ENDPOINT.");
  const content = await readContent(given, options);
  await withTopic(command, name, async ({ topic, signal, actingFor }) => {
    const { position } = await topic.publish(content, { transient, signal, from: actingFor });
    print(command, { topic: name, position, transient }, [
      transient
        ? `Passed on to the subscribers of ${name}.`
        : `Published to ${name} at position ${position}.`,
    ]);
  });
}
