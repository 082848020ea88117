/** `set-aside` and its subcommands deal with the messages that their readers could not handle. */

import { Command } from "commander";
import { quote } from "../../shared/core/values/text.ts";
import { repeated } from "../arguments.ts";
import { endpointName, nodeName } from "../connection.ts";
import { type Deployment, findDeployment } from "../deployment.ts";
import { columns, examples, print, timestamp } from "../output.ts";
import type { ParkedMessage } from "../parked.ts";

interface Options {
  readonly id?: readonly string[];
  readonly node?: string;
  readonly all?: boolean;
}

export function setAsideCommands(): Command[] {
  const choosing = (command: Command): Command =>
    command
      .argument("[endpoint]", "only this endpoint's")
      .option("--node <node>", "only this WOS node's")
      .option("--id <id>", "only this message; may be given several times", repeated);
  const changing = (command: Command): Command =>
    choosing(command).option("--all", "every one in the deployment");
  return [
    choosing(new Command("list"))
      .description("show the messages that their readers could not handle")
      .addHelpText("after", examples("apex-wos set-aside list", "apex-wos set-aside list --node beta --json"))
      .action(list),
    changing(new Command("redrive"))
      .description("put them back into their mailboxes, for as many attempts again")
      .addHelpText("after", examples("apex-wos set-aside redrive barney", "apex-wos set-aside redrive --all"))
      .action((endpoint, options, command) => change("retry", endpoint, options, command)),
    changing(new Command("delete"))
      .description("delete them for good")
      .addHelpText("after", examples("apex-wos set-aside delete barney", "apex-wos set-aside delete --id ID"))
      .action((endpoint, options, command) => change("delete-parked", endpoint, options, command)),
  ];
}

async function chosen(
  deployment: Deployment,
  endpoint: string | undefined,
  { id: ids, node }: Options,
): Promise<ParkedMessage[]> {
  if (endpoint !== undefined && node !== undefined)
    throw new Error("Give either an endpoint or --node, not both.");
  const { domain } = deployment;
  const to = endpoint === undefined ? node && nodeName(node, domain) : endpointName(endpoint, domain);
  const { scanMailboxes } = await import("../survey.ts");
  const messages = (await scanMailboxes(deployment)).parked
    .filter(
      (each) => each.state === "set-aside" && (!to || each.to === to) && (!ids || ids.includes(each.id)),
    )
    .sort((a, b) => a.since - b.since);
  const missing = ids?.find((id) => !messages.some((each) => each.id === id));
  if (missing !== undefined)
    throw new Error(`No message ${quote(missing)} is set aside. "set-aside list" shows the ids.`);
  return messages;
}

async function list(endpoint: string | undefined, options: Options, command: Command): Promise<void> {
  const found = await chosen(findDeployment(command), endpoint, options);
  const messages = found.map(({ id, to, from, version, attempts, since, bytes }) => ({
    id,
    to,
    from,
    version,
    attempts,
    since: timestamp(since),
    bytes,
  }));
  const rows = messages.map(({ id, to, from, version, attempts, since, bytes }) => [
    version ? `${to} ${version}` : to,
    from,
    since,
    String(attempts),
    String(bytes),
    id,
  ]);
  const lines =
    rows.length > 0
      ? columns([["TO", "FROM", "SINCE", "ATTEMPTS", "BYTES", "ID"], ...rows])
      : ["Nothing is set aside."];
  print(command, { messages }, lines);
}

async function change(
  order: "retry" | "delete-parked",
  endpoint: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  if (endpoint === undefined && options.node === undefined && !options.id && !options.all)
    throw new Error("Say which: give an endpoint, --node, --id or --all.");
  const deployment = findDeployment(command);
  const messages = await chosen(deployment, endpoint, options);
  const { ordersFor, sendOrders } = await import("../timers.ts");
  const { untilUnparked } = await import("../progress.ts");
  await sendOrders(deployment, ordersFor(order, messages));
  await untilUnparked(deployment, messages);
  const [key, verb] = order === "retry" ? ["redriven", "Redrove"] : ["deleted", "Deleted"];
  print(command, { [key]: messages.length }, [
    `${verb} ${messages.length} ${messages.length === 1 ? "message" : "messages"}.`,
  ]);
}
