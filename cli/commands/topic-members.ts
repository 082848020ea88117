/** `topic members`, and `topic present`. */

import { Command } from "commander";
import { examples, print, remark } from "../output.ts";
import {
  answerSignal,
  parseTopic,
  TOPIC_HELP,
  withAdminOption,
  withAskingOptions,
  withEndpoint,
  withTopic,
} from "../topics.ts";
import { addressesOf, readUsers } from "../user-list.ts";

export function membersList(): Command {
  const command = new Command("list")
    .description('list the members, which "members TOPIC" does too')
    .argument("<topic>", TOPIC_HELP)
    .addHelpText(
      "after",
      examples("apex-wos topic members bowling", "apex-wos topic members bowling --admin"),
    );
  return withAdminOption(command).action((name: string) =>
    withTopic(command, name, async ({ topic, signal }) => {
      const users = await topic.members({ signal });
      print(command, users, users);
      if (users.length === 0) remark(`${name} has no members.`);
    }),
  );
}

export function membersAdd(): Command {
  return changing("add", "make users members", true);
}

export function membersRemove(): Command {
  return changing("remove", "take members out, or leave", false);
}

function changing(verb: "add" | "remove", description: string, isMember: boolean): Command {
  const command = new Command(verb)
    .description(description)
    .argument("<topic>", TOPIC_HELP)
    .argument("[users...]", "such as barney, or betty@example.org")
    .option("-f, --file <file>", "read users from this file, one to a line")
    .addHelpText("after", examples(`apex-wos topic members ${verb} bowling barney wilma`));
  return withAdminOption(command).action(
    async (name: string, given: string[], { file }: { file?: string }) => {
      const named = await readUsers(given, file);
      if (named.length === 0) throw new Error(`Say whom to ${verb}, behind the topic's name or with --file.`);
      await withTopic(command, name, async ({ topic, domain, signal }) => {
        const users = addressesOf(named, domain);
        await topic[`${verb}Member`](users, { signal });
        // The service does not say who was a member before, so this states the result and not the change.
        const lines = users.map((user) => `${user} is ${isMember ? "a" : "not a"} member of ${name}.`);
        print(command, { topic: name, users, member: isMember }, lines);
      });
    },
  );
}

export function topicPresent(): Command {
  const command = new Command("present")
    .description("list the users who are subscribed just now")
    .argument("<topic>", TOPIC_HELP)
    .addHelpText("after", examples("apex-wos topic present bowling"));
  return withAskingOptions(command).action(present);
}

async function present(name: string, _options: unknown, command: Command): Promise<void> {
  parseTopic(name);
  const signal = answerSignal(command);
  await withEndpoint(command, { signal }, async (endpoint) => {
    const users = await endpoint.topic(name).present({ signal });
    print(command, users, users);
    if (users.length === 0) remark(`Nobody is subscribed to ${name}.`);
  });
}
