/** `topic subscribe`. */

import { Command, Option } from "commander";
import type { Feed, FeedOptions } from "../../client/index.ts";
import { position, positive, wait } from "../arguments.ts";
import { withConnectionOptions } from "../connection.ts";
import { examples, print, remark, write } from "../output.ts";
import { checkRaw, RAW_HELP, topicOutput } from "../received.ts";
import { stopSignal } from "../stopping.ts";
import { parseTopic, TOPIC_HELP, withEndpoint } from "../topics.ts";

interface Options {
  readonly after?: number;
  readonly count?: number;
  readonly timeout?: number;
  readonly joins?: boolean;
}

export function topicSubscribe(): Command {
  const command = new Command("subscribe")
    .description("print each message once and in order, across reconnections")
    .argument("<topic>", TOPIC_HELP)
    .option("--as <endpoint>", "who subscribes (default on the local stack: fred)")
    .option("--after <position>", "begin behind this position; 0 is the beginning (default: now)", position)
    .option("-n, --count <n>", "end after this many messages", positive)
    .option("--timeout <duration>", "end after this long, such as 30s", wait)
    .addOption(new Option("--joins", "also print who is there, and who joins and leaves").conflicts("raw"))
    .option("--raw", RAW_HELP)
    .addHelpText(
      "after",
      examples(
        "apex-wos topic subscribe bowling --as barney --joins",
        "apex-wos topic subscribe bowling --after 0 --json | jq .text",
      ),
    );
  return withConnectionOptions(command).action(run);
}

async function run(name: string, options: Options, command: Command): Promise<void> {
  const { after, count, timeout, joins } = options;
  parseTopic(name);
  checkRaw(command);
  const signal = stopSignal(timeout, "The time was up before the messages had come.");
  const tell = (event: "joined" | "left") => (user: string) =>
    print(command, { event, user }, [`* ${user} ${event}`]);
  const feedOptions: FeedOptions = {
    after,
    signal,
    ...(joins && { onJoin: tell("joined"), onLeave: tell("left") }),
    onExpired: ({ from, to }) => remark(`Positions ${from} to ${to} have expired.`),
  };

  await withEndpoint(command, { signal, stays: true }, async (endpoint) => {
    const feed = await endpoint.topic(name).subscribe(feedOptions);
    remark(`Subscribed to ${name} behind position ${feed.position}.`);
    const hasAll = await printMessages(command, feed, count ?? Infinity);
    // Without --count, being stopped is the ordinary way to end.
    if (!hasAll && count !== undefined) signal.throwIfAborted();
  });
}

/** True when `count` messages have been written. */
async function printMessages(command: Command, feed: Feed, count: number): Promise<boolean> {
  let printed = 0;
  for await (const message of feed) {
    const output = topicOutput(command, message);
    if (output === undefined) continue;
    await write(output);
    if (++printed === count) return true;
  }
  return false;
}
