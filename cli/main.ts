#!/usr/bin/env node
/** The `apex-wos` command: lists its subcommands, runs one, and turns a failure into a message and an exit status. */

import { Command } from "commander";
import { accessCommands } from "./commands/access.ts";
import { dev } from "./commands/dev.ts";
import { doctor } from "./commands/doctor.ts";
import { erase } from "./commands/erase.ts";
import { invoke } from "./commands/invoke.ts";
import { listen } from "./commands/listen.ts";
import { peerAdd } from "./commands/peer-add.ts";
import { peerList } from "./commands/peer-list.ts";
import { peerRemove } from "./commands/peer-remove.ts";
import { peerTest } from "./commands/peer-test.ts";
import { presence } from "./commands/presence.ts";
import { purge } from "./commands/purge.ts";
import { redrive } from "./commands/redrive.ts";
import { send, trace } from "./commands/send.ts";
import { setAsideCommands } from "./commands/set-aside.ts";
import { smoke } from "./commands/smoke.ts";
import { status } from "./commands/status.ts";
import { tokenIssue } from "./commands/token-issue.ts";
import { tokenList } from "./commands/token-list.ts";
import { tokenRevoke } from "./commands/token-revoke.ts";
import { topicHistory } from "./commands/topic-history.ts";
import { topicCreate, topicDelete, topicList } from "./commands/topic-manage.ts";
import { membersAdd, membersList, membersRemove, topicPresent } from "./commands/topic-members.ts";
import { topicPublish } from "./commands/topic-publish.ts";
import { topicSubscribe } from "./commands/topic-subscribe.ts";
import { wosCall } from "./commands/wos-call.ts";
import { wosFind } from "./commands/wos-find.ts";
import { wosServe } from "./commands/wos-serve.ts";
import { asFailure, EXIT, EXIT_HELP } from "./failure.ts";
import { examples, remark, withoutTokens } from "./output.ts";

// On Node 20 the SDK would print a notice about its own future releases with every command.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

// The reader has gone, as in `listen | head -1`. What was not written has not been acknowledged.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") remark(`error: Cannot write the output (${error.message}).`);
  process.exit(error.code === "EPIPE" ? undefined : EXIT.error);
});

const program = new Command("apex-wos")
  .description("Use and operate an apex-wos deployment, on this machine or on AWS")
  .option("--domain <domain>", "use the deployment that serves this domain")
  .option("--local", "use the local stack")
  .option("--outputs <file>", "use the deployed stack whose CDK outputs are in this file")
  .option("--json", "print each result as a line of JSON")
  .configureOutput({ outputError: (text, write) => write(withoutTokens(text)) })
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError("Add --help for usage and examples.")
  .addHelpText(
    "after",
    examples("apex-wos dev", 'apex-wos send barney "Lunch at noon?" --hold', "apex-wos listen barney"),
  )
  .addHelpText("after", EXIT_HELP);

function add(parent: Command, commands: readonly Command[]): Command {
  for (const command of commands) parent.addCommand(command.copyInheritedSettings(parent));
  return parent;
}

function group(name: string, description: string, commands: readonly Command[]): Command {
  return add(program.command(name).description(description), commands);
}

add(program, [dev(), invoke(), send(), listen(), trace(), presence()]);
const topic = group("topic", "create topics, publish to them and read them", [
  ...[topicCreate(), topicPublish(), topicSubscribe(), topicHistory()],
  ...[topicList(), topicPresent(), topicDelete()],
]).addHelpText(
  "after",
  examples(
    "apex-wos topic create bowling --members barney",
    'apex-wos topic publish bowling "Eight tonight?"',
    "apex-wos topic subscribe bowling --as barney --after 0",
  ),
);
const members = topic.command("members").description("list, add and remove a topic's members");
members.addCommand(membersList().copyInheritedSettings(members), { isDefault: true });
add(members, [membersAdd(), membersRemove()]).addHelpText(
  "after",
  examples("apex-wos topic members bowling", "apex-wos topic members add bowling wilma"),
);
group("wos", "find, call and serve WOS versions", [wosFind(), wosCall(), wosServe()]);
group("access", "say who may send to an endpoint", accessCommands());
group("token", "issue, list and revoke tokens", [tokenIssue(), tokenList(), tokenRevoke()]).addHelpText(
  "after",
  examples("apex-wos token issue fred@example.com --expires 30d > fred.token"),
);
group("peer", "add, list, test and remove other deployments", [
  peerAdd(),
  peerList(),
  peerTest(),
  peerRemove(),
]).addHelpText("after", examples("apex-wos peer add example.org --apex-url URL --token-file peer.token"));
group(
  "set-aside",
  "list, redrive and delete messages that their readers could not handle",
  setAsideCommands(),
).addHelpText("after", examples("apex-wos set-aside list", "apex-wos set-aside redrive barney"));
add(program, [status(), purge(), erase(), redrive(), smoke(), doctor()]);

try {
  await program.parseAsync();
} catch (error) {
  const { message, exitCode } = asFailure(error);
  remark(`error: ${withoutTokens(message)}`);
  process.exitCode = exitCode;
}
