/** `purge` deletes all that is held for an endpoint. */

import { Command } from "commander";
import { mailboxIdOf } from "../../shared/apex/relay/endpoints.ts";
import {
  extentOf,
  isPurged,
  mailboxKey,
  PARKED,
  type Parked,
  readRecord,
} from "../../shared/core/mailbox/index.ts";
import { itemsIn, type Table } from "../../shared/core/table.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { endpointName } from "../connection.ts";
import { type Deployment, findDeployment, tableOf } from "../deployment.ts";
import { examples, print } from "../output.ts";
import { describeParked, type ParkedMessage } from "../parked.ts";
import { heldIn } from "./status.ts";

export function purge(): Command {
  return new Command("purge")
    .description("delete all that is held for an endpoint, and report that to the senders who asked")
    .argument("<endpoint>", "such as a mistyped address that status shows")
    .option("--dry-run", "count the messages, and delete nothing")
    .addHelpText("after", examples("apex-wos purge branye --dry-run", "apex-wos purge branye@example.com"))
    .action(run);
}

async function run(name: string, { dryRun = false }: { dryRun?: boolean }, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const endpoint = endpointName(name, deployment.domain);
  if (domainOf(endpoint) !== deployment.domain.toLowerCase())
    throw new Error(`${endpoint} is not in ${deployment.domain}. Purge it at its own deployment.`);
  const table = await tableOf(deployment);
  const mailbox = mailboxIdOf(endpoint);
  const [record, parked] = await Promise.all([readRecord(table, mailbox), parkedIn(table, mailbox)]);
  const count = heldIn(record) + parked.length;

  if (!dryRun) {
    await deleteParked(deployment, parked);
    // A paused message may have gone back into its lane meanwhile, or one in a lane have been parked.
    await emptyLanes(deployment, table, mailbox);
    await deleteParked(deployment, await parkedIn(table, mailbox));
  }
  const messages = `${count} ${count === 1 ? "message" : "messages"} for ${endpoint}`;
  print(command, { endpoint, dryRun, purged: count }, [
    dryRun ? `There are ${messages}.` : `Purged ${messages}.`,
  ]);
}

async function parkedIn(table: Table, mailbox: string): Promise<ParkedMessage[]> {
  const messages: ParkedMessage[] = [];
  for await (const item of itemsIn<Parked>(table, { pk: mailboxKey(mailbox).pk, prefix: PARKED }))
    messages.push(describeParked(item));
  return messages;
}

async function deleteParked(deployment: Deployment, parked: readonly ParkedMessage[]): Promise<void> {
  const [{ ordersFor, sendOrders }, { untilUnparked }] = await Promise.all([
    import("../timers.ts"),
    import("../progress.ts"),
  ]);
  await sendOrders(deployment, ordersFor("delete-parked", parked));
  await untilUnparked(deployment, parked);
}

async function emptyLanes(deployment: Deployment, table: Table, mailbox: string): Promise<void> {
  const [{ sendOrders }, { until }] = await Promise.all([import("../timers.ts"), import("../progress.ts")]);
  const extent = extentOf(await readRecord(table, mailbox));
  if (!extent) return;
  await sendOrders(deployment, [{ type: "purge", mailbox, ...extent }]);
  await until(async () => isPurged(await readRecord(table, mailbox), extent));
}
