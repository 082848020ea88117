/** `topic create`, `delete` and `list`. */

import { Command } from "commander";
import { DAY, LONGEST_HISTORY_MS } from "../../shared/core/limits.ts";
import { parseDomain } from "../../shared/core/values/address.ts";
import { duration, repeated } from "../arguments.ts";
import { examples, print, remark } from "../output.ts";
import {
  answerSignal,
  TOPIC_HELP,
  withAdminOption,
  withAskingOptions,
  withEndpoint,
  withTopic,
} from "../topics.ts";
import { addressesOf, readUsers } from "../user-list.ts";

interface CreateOptions {
  readonly members?: string[];
  readonly membersFile?: string;
  readonly open?: boolean;
  readonly history?: number;
}

export function topicCreate(): Command {
  const command = new Command("create")
    .description("create a topic, which is private to its members unless it is open")
    .argument("<topic>", "1 to 128 of A-Za-z0-9._-")
    .option("--members <users>", "its members besides the owner, with commas between them", repeated)
    .option("--members-file <file>", "read members from this file, one to a line")
    .option("--open", "let anyone read and publish")
    .option("--history <duration>", "for how long a message can be read (default: 7d)", duration)
    .addHelpText(
      "after",
      examples(
        "apex-wos topic create bowling --members barney,wilma",
        "apex-wos topic create news --open --history 30d --admin",
      ),
    );
  return withAdminOption(command, "the owner").action(create);
}

async function create(name: string, options: CreateOptions, command: Command): Promise<void> {
  const { open = false, history } = options;
  if ((history ?? 0) > LONGEST_HISTORY_MS)
    throw new Error(`The longest --history is ${LONGEST_HISTORY_MS / DAY}d.`);
  const users = await readUsers(options.members ?? [], options.membersFile);
  await withTopic(command, name, async ({ topic, domain, signal, actingFor }) => {
    const members = addressesOf(users, domain);
    await topic.create({ members, open, history, signal, ...(actingFor && { owner: actingFor }) });
    print(command, { topic: name, open, created: true }, [
      `Created the ${open ? "open" : "private"} topic ${name}.`,
    ]);
  });
}

export function topicDelete(): Command {
  const command = new Command("delete")
    .description("delete a topic with its history and members, and end its subscriptions")
    .argument("<topic>", TOPIC_HELP)
    .addHelpText("after", examples("apex-wos topic delete bowling", "apex-wos topic delete bowling --admin"));
  return withAdminOption(command).action((name: string) =>
    withTopic(command, name, async ({ topic, signal }) => {
      await topic.delete({ signal });
      print(command, { topic: name, deleted: true }, [`Deleted the topic ${name}.`]);
    }),
  );
}

export function topicList(): Command {
  const command = new Command("list")
    .description("list the open topics, and those that you are a member of")
    .argument("[domain]", "a peer's domain (default: your own)")
    .addHelpText("after", examples("apex-wos topic list --as barney", "apex-wos topic list example.org"));
  return withAskingOptions(command).action(list);
}

async function list(given: string | undefined, _options: unknown, command: Command): Promise<void> {
  const domain = given === undefined ? undefined : parseDomain(given);
  const signal = answerSignal(command);
  await withEndpoint(command, { signal }, async (endpoint, own) => {
    const names = await endpoint.topics(domain, { signal });
    // A peer's topics are written as the other commands take them.
    const topics = names.map((name) => ((domain ?? own) === own ? name : `${name}@${domain}`));
    print(command, topics, topics);
    if (topics.length === 0) remark("No topic is open or has you as a member.");
  });
}
