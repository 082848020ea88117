/** `listen` attaches as an endpoint, and prints and acknowledges what comes. */

import { Command } from "commander";
import type { ApexClient, AttachOptions, Endpoint, Message } from "../../client/index.ts";
import { positive, wait } from "../arguments.ts";
import { apexTarget, isTaken, withApex, withConnectionOptions } from "../connection.ts";
import { EXIT, Failure } from "../failure.ts";
import { examples, remark, write } from "../output.ts";
import { checkRaw, contentOutput, type Output, RAW_HELP } from "../received.ts";
import { stopped, stopSignal } from "../stopping.ts";

interface Options {
  readonly count?: number;
  readonly timeout?: number;
  readonly takeOver?: boolean;
  readonly shared?: boolean;
}

export function listen(): Command {
  const command = new Command("listen")
    .description("attach as an endpoint, and print and acknowledge what comes")
    .argument("<endpoint>", "such as barney, or barney/phone@example.com")
    .option("-n, --count <n>", "end after this many messages", positive)
    .option("--timeout <duration>", "end after this long, such as 30s", wait)
    .option("--take-over", "take the endpoint from whoever is attached")
    .option("--shared", "share the endpoint with other listeners, tabs and devices that do the same")
    .option("--raw", RAW_HELP)
    .addHelpText(
      "after",
      examples(
        "apex-wos listen barney",
        "apex-wos listen barney --shared",
        "apex-wos listen barney --json | jq .text",
        "apex-wos listen barney -n 1 --raw > photo.png",
      ),
    );
  return withConnectionOptions(command).action(run);
}

async function run(name: string, options: Options, command: Command): Promise<void> {
  const { count = Infinity, timeout, takeOver, shared } = options;
  checkRaw(command);
  const target = await apexTarget(command, name);
  const signal = stopSignal(timeout, "The time was up before the messages had come.");
  const format = (message: Message): Output | undefined => outputFor(message, command);

  await withApex(target, signal, async (client) => {
    client.on("report", ({ recipient, code, text }) =>
      remark(`Report on data for ${recipient}: ${code} ${text}`),
    );
    const endpoint = await attachAs(client, target.self, { override: takeOver, shared, signal });
    remark(`Listening as ${endpoint.address}.`);
    const hasAll = await Promise.race([printMessages(endpoint, count, format, signal), stopped(signal)]);
    // Without --count, being stopped is the ordinary way to end.
    if (!hasAll && count !== Infinity) signal.throwIfAborted();
  });
}

async function attachAs(client: ApexClient, address: string, options: AttachOptions): Promise<Endpoint> {
  try {
    return await client.attach(address, options);
  } catch (error) {
    if (!isTaken(error)) throw error;
    throw new Failure(
      EXIT.refused,
      options.shared
        ? `${(error as Error).message}. Stop an application, or give --take-over.`
        : `${address} is attached elsewhere. Stop that application, or give --take-over. If it shares the endpoint, give --shared.`,
    );
  }
}

/** Acknowledges each message once it has been written. True when `count` of them have been. */
async function printMessages(
  endpoint: Endpoint,
  count: number,
  format: (message: Message) => Output | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  let printed = 0;
  for await (const message of endpoint) {
    if (signal.aborted) break;
    const output = format(message);
    if (output === undefined) continue;
    await write(output);
    message.ack();
    if (++printed === count) return true;
  }
  return false;
}

/** Content that cannot be decoded is refused, or it would stop every listener that it came to. */
function outputFor(message: Message, command: Command): Output | undefined {
  const { id, from, to, held } = message;
  const output = contentOutput(command, message, from, { id, from, to, held });
  if (output === undefined) message.reject("the content cannot be decoded");
  return output;
}
