/** `access` and its subcommands, which show and change an endpoint's access entries. */

import { Command } from "commander";
import { SEND_DATA } from "../../shared/apex/rights/guarded.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { actorName, asOperator, withEntries } from "../access-entries.ts";
import { endpointName, withConnectionOptions } from "../connection.ts";
import { findDeployment } from "../deployment.ts";
import { EXIT, Failure } from "../failure.ts";
import { columns, examples, print } from "../output.ts";

const OWNER = "the endpoint whose entries these are";

export function accessCommands(): Command[] {
  return [
    new Command("list")
      .description("list an owner's entries, as the operator")
      .argument("<owner>", OWNER)
      .addHelpText("after", examples("apex-wos access list barney"))
      .action(list),
    about("allow", "let an actor send to the owner", "barney 'fred/*'").action(
      (owner, actor, _options, command) => set(owner, actor, [SEND_DATA], command),
    ),
    about("deny", "let an actor do nothing", "barney '*@*'").action((owner, actor, _options, command) =>
      set(owner, actor, ["all:none"], command),
    ),
    about("set", "give an actor exactly these actions", "barney wilma core:data access:query")
      .argument("<actions...>", "each as service:operation")
      .action((owner, actor, actions, _options, command) => set(owner, actor, actions, command)),
    about("remove", "remove an actor's entry", "barney wilma --as barney").action(remove),
    about("query", "tell whether an endpoint may do something", "barney fred")
      .argument("[actions...]", "each as service:operation", [SEND_DATA])
      .action(query),
  ];
}

function about(name: string, description: string, example: string): Command {
  const command = new Command(name)
    .description(description)
    .argument("<owner>", OWNER)
    .argument(
      "<actor>",
      name === "query" ? "an endpoint" : "an endpoint, or a pattern such as fred/* or *@example.org",
    )
    .option("--as <endpoint>", "ask the relay as this endpoint (default: act as the operator)")
    .addHelpText("after", examples(`apex-wos access ${name} ${example}`));
  return withConnectionOptions(command);
}

async function list(owner: string, _options: unknown, command: Command): Promise<void> {
  const rules = await (await asOperator(findDeployment(command), owner)).list();
  const rows = rules.map(({ actor, actions, lastUpdate }) => [actor, actions.join(" "), lastUpdate]);
  print(command, rules, columns([["ACTOR", "ACTIONS", "UPDATED"], ...rows]));
}

function set(name: string, pattern: string, actions: string[], command: Command): Promise<void> {
  return withEntries(command, name, async (entries) => {
    const { owner } = entries;
    const actor = actorName(pattern, owner);
    await entries.set(actor, actions);
    print(command, { owner, actor, actions }, [`${owner} now gives ${actor} ${actions.join(" ")}.`]);
  });
}

function remove(name: string, pattern: string, _options: unknown, command: Command): Promise<void> {
  return withEntries(command, name, async (entries) => {
    const { owner } = entries;
    const actor = actorName(pattern, owner);
    if (!(await entries.has(actor))) {
      throw new Failure(
        EXIT.refused,
        `${owner} has no entry for ${actor}. "access list ${owner}" shows its entries.`,
      );
    }
    await entries.set(actor);
    print(command, { owner, actor }, [`Removed the entry of ${owner} for ${actor}.`]);
  });
}

function query(
  name: string,
  who: string,
  actions: string[],
  _options: unknown,
  command: Command,
): Promise<void> {
  return withEntries(command, name, async (entries) => {
    const { owner } = entries;
    const actor = endpointName(who, domainOf(owner));
    const allowed = await entries.query(actor, actions);
    print(command, { owner, actor, actions, allowed }, [allowed ? "allowed" : "denied"]);
    if (!allowed) process.exitCode = EXIT.refused;
  });
}
