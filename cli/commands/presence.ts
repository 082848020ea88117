/** `presence` tells whether an endpoint is online, and what it has published. */

import { Command } from "commander";
import type { PresenceFeed, PresenceState } from "../../client/index.ts";
import { SECOND } from "../../shared/core/limits.ts";
import { baseOf } from "../../shared/core/values/address.ts";
import { positive, wait } from "../arguments.ts";
import { apexTarget, attachAside, endpointName, withApex, withConnectionOptions } from "../connection.ts";
import { examples, remark, render, write } from "../output.ts";
import { stopSignal } from "../stopping.ts";

interface Options {
  readonly as?: string;
  readonly follow?: boolean;
  readonly count?: number;
  readonly timeout?: number;
}

const ANSWER_MS = 30 * SECOND;

export function presence(): Command {
  const command = new Command("presence")
    .description("tell whether an endpoint is online, and what it has published")
    .argument("<endpoint>", "such as barney, or barney/phone@example.org")
    .option("--as <endpoint>", "who asks (default on the local stack: fred, or barney about fred)")
    .option("-f, --follow", "go on, and print each change")
    .option("-n, --count <n>", "follow, and end after this many states", positive)
    .option("--timeout <duration>", "end after this long (default: 30s, unless following)", wait)
    .addHelpText(
      "after",
      examples(
        "apex-wos presence barney",
        "apex-wos presence barney --follow",
        "apex-wos presence barney --json | jq .online",
      ),
    );
  return withConnectionOptions(command).action(run);
}

async function run(name: string, options: Options, command: Command): Promise<void> {
  const { as, count, follow = count !== undefined, timeout = follow ? undefined : ANSWER_MS } = options;
  let target = await apexTarget(command, as);
  const address = endpointName(name, target.domain);
  // The command attaches in order to ask, and would find itself online. So about the default user, it asks as barney.
  if (as === undefined && address === target.self) target = await apexTarget(command, "barney");
  const { self } = target;
  if (address === self || address === baseOf(self))
    remark(`This command attaches as ${self}, which counts as being online.`);
  const signal = stopSignal(timeout, "The time was up before the answer had come.");

  await withApex(target, signal, async (client) => {
    // With --follow the command stays attached, so it takes a subaddress and leaves the endpoint to its application.
    const avoided = follow && self === baseOf(self) ? [self] : [];
    const { presence: service } = await attachAside(client, self, avoided, signal);
    if (!follow) return show(command, await service.get(address, { signal }));
    const feed = await service.subscribe(address, { signal });
    remark(`Following ${address}.`);
    const hasAll = await showEach(command, feed, count ?? Infinity);
    // Without --count, being stopped is the ordinary way to end.
    if (!hasAll && count !== undefined) signal.throwIfAborted();
  });
}

/** True when `count` states have been written. */
async function showEach(
  command: Command,
  feed: PresenceFeed<PresenceState>,
  count: number,
): Promise<boolean> {
  let shown = 0;
  for await (const state of feed) {
    await show(command, state);
    if (++shown === count) return true;
  }
  return false;
}

function show(command: Command, state: PresenceState): Promise<void> {
  const { publisher, online, lastSeen, publisherInfo, tuples } = state;
  const time = (epochMs: number): string => new Date(epochMs).toISOString();
  const seen = lastSeen === undefined ? "never seen" : `last seen ${time(lastSeen)}`;
  const lines = [
    `${publisher}: ${online ? "online" : `offline, ${seen}`}`,
    ...(publisherInfo ? [`    about ${publisherInfo}`] : []),
    ...tuples.map(
      ({ destination, availableUntil: until }) =>
        `    at ${destination}${until === undefined ? "" : ` until ${time(until)}`}`,
    ),
  ];
  return write(render(command, state, lines));
}
