/** `status` shows who is attached, and what is waiting where. */

import { Command } from "commander";
import { ENDPOINT_MAILBOX } from "../../shared/apex/relay/endpoints.ts";
import { LANES, type MailboxRecord, mailboxKey, membersOf } from "../../shared/core/mailbox/index.ts";
import { OUTBOX, outboxNamed } from "../../shared/core/mesh/outbox.ts";
import { groupBy, sum } from "../../shared/core/values/lists.ts";
import { queueNamed, WOS_MAILBOX } from "../../shared/wos/queues/names.ts";
import { findDeployment } from "../deployment.ts";
import { columns, examples, print } from "../output.ts";
import type { ParkedMessage } from "../parked.ts";

export function status(): Command {
  return new Command("status")
    .description("show who is attached, what is held, set aside or waiting for peers, and dead letters")
    .addHelpText("after", examples("apex-wos status", "apex-wos status --json | jq .deadLetters"))
    .action(show);
}

async function show(_options: unknown, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const { countMessages, scanMailboxes } = await import("../survey.ts");
  const [{ records, parked }, timers, mesh] = await Promise.all([
    scanMailboxes(deployment),
    countMessages(deployment, deployment.outputs.DeadLetterQueueUrl),
    countMessages(deployment, deployment.outputs.MeshDeadLetterQueueUrl),
  ]);
  const endpoints = inUse(records, parked, ENDPOINT_MAILBOX).map(({ name, readers, ...contents }) => ({
    endpoint: name,
    attached: readers > 0,
    attachments: readers,
    ...contents,
  }));
  const queues = inUse(records, parked, WOS_MAILBOX).map(({ name, readers, ...contents }) => {
    const { node, type, version } = queueNamed(name);
    return { node, type, version, served: readers > 0, ...contents };
  });
  // A peer has an outbox, and an overflow for each flow that it has put off.
  const outboxes = inUse(records, parked, OUTBOX).map((each) => ({ ...each, ...outboxNamed(each.name) }));
  const peers = [...groupBy(outboxes, ({ api, peer }) => `${api} ${peer}`).values()].map((own) => ({
    peer: own[0].peer,
    api: own[0].api,
    waiting: sum(own, ({ held }) => held),
    bytes: sum(own, ({ bytes }) => bytes),
  }));
  const setAside = parked.filter(({ state }) => state === "set-aside").length;

  const { domain, place } = deployment;
  print(command, { domain, endpoints, queues, peers, setAside, deadLetters: { timers, mesh } }, [
    `${domain} on ${place}`,
    ...section(endpoints, "No endpoint is attached or has data held."),
    ...section(queues, "No WOS queue is served or has messages."),
    ...section(peers, "Nothing waits for a peer."),
    "",
    ...(setAside > 0 ? [`Set aside: ${setAside}. "set-aside list" shows them.`] : []),
    `Dead letters: ${timers ?? "unknown"} for timers, ${mesh ?? "unknown"} for the mesh.`,
    ...(timers || mesh ? [`Find the cause in the functions' logs, then run "redrive".`] : []),
  ]);
}

/** An entry that has been answered is counted until it is erased from its bundle. */
export function heldIn(record: MailboxRecord): number {
  return sum(LANES, (lane) => Math.max(0, record[lane].count - record[lane].done.size));
}

interface InUse {
  readonly name: string;
  readonly readers: number;
  /** What is paused between attempts is still held. */
  readonly held: number;
  readonly bytes: number;
  readonly setAside: number;
}

function inUse(records: readonly MailboxRecord[], parked: readonly ParkedMessage[], kind: string): InUse[] {
  const parkedIn = groupBy(parked, ({ mailbox }) => mailboxKey(mailbox).pk);
  return records
    .filter(({ pk, discarded }) => pk.startsWith(mailboxKey(kind).pk) && !discarded)
    .map((record): InUse => {
      const own = parkedIn.get(record.pk) ?? [];
      const paused = own.filter(({ state }) => state === "paused");
      return {
        name: record.name ?? "",
        readers: membersOf(record).length,
        held: heldIn(record) + paused.length,
        bytes: sum([...LANES.map((lane) => record[lane]), ...paused], ({ bytes }) => bytes),
        setAside: own.length - paused.length,
      };
    })
    .filter(({ name, readers, held, setAside }) => name !== "" && readers + held + setAside > 0)
    .sort((a, b) => a.name.localeCompare(b.name));
}

function section(rows: readonly Record<string, string | number | boolean>[], none: string): string[] {
  const [first] = rows;
  if (!first) return ["", none];
  const cell = (value: unknown): string =>
    typeof value === "boolean" ? (value ? "yes" : "no") : String(value) || "-";
  return [
    "",
    ...columns([
      Object.keys(first).map((key) => key.replace(/[A-Z]/g, " $&").toUpperCase()),
      ...rows.map((row) => Object.values(row).map(cell)),
    ]),
  ];
}
