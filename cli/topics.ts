/** A topic, reached through the relay by an endpoint or through the HTTP API by the operator. */

import { type Command, Option } from "commander";
import type { BackendPublishOptions } from "../client/backend/topic.ts";
import { ApexError, type Endpoint, type TopicMessage } from "../client/index.ts";
import type { CommonTopic } from "../client/topics/topic.ts";
import { checkTopicName } from "../shared/apex/codec/topics.ts";
import { SECOND } from "../shared/core/limits.ts";
import { baseOf, parseDomain } from "../shared/core/values/address.ts";
import { withAdmin } from "./admin.ts";
import { wait } from "./arguments.ts";
import { apexTarget, attachAside, endpointName, withApex, withConnectionOptions } from "./connection.ts";
import { findDeployment } from "./deployment.ts";
import { asFailure, EXIT, Failure } from "./failure.ts";
import { stopSignal } from "./stopping.ts";

/** The topic that a command names, whether an endpoint reaches it or the operator. */
export interface NamedTopic {
  readonly topic: CommonTopic<TopicMessage, BackendPublishOptions>;
  /** The domain that completes a user's name. */
  readonly domain: string;
  readonly signal: AbortSignal;
  /** The user in whose name the operator publishes, or creates the topic. */
  readonly actingFor?: string;
}

type Options = Readonly<{ as?: string; admin?: boolean; timeout?: number }>;

export const TOPIC_HELP = "such as bowling, or bowling@example.org at a peer";

const PATIENCE_MS = 30 * SECOND;
const UNKNOWN = "No answer came in time, so the outcome is not known. --timeout waits longer.";

/** The options of a command that asks as an endpoint, and ends when it has the answer. */
export function withAskingOptions(command: Command): Command {
  return withConnectionOptions(
    command
      .option("--as <endpoint>", "who asks (default on the local stack: fred)")
      .option("--timeout <duration>", "stop waiting (default: 30s)", wait),
  );
}

/** `roleOfAs` says what `--as` means beside `--admin`. Without it, the two exclude each other. */
export function withAdminOption(command: Command, roleOfAs?: string): Command {
  const help = `act as the operator, with AWS credentials${roleOfAs ? `; --as then names ${roleOfAs}` : ""}`;
  return withAskingOptions(command).addOption(
    new Option("--admin", help).conflicts(["url", "tokenFile", ...(roleOfAs ? [] : ["as"])]),
  );
}

/** Checks `NAME` or `NAME@DOMAIN`, so that a mistake is found before anything is connected. */
export function parseTopic(text: string): { name: string; domain?: string } {
  const [, name = text, domain] = /^(.*)@(.*)$/.exec(text) ?? [];
  return { name: checkTopicName(name), domain: domain === undefined ? undefined : parseDomain(domain) };
}

export function answerSignal(command: Command): AbortSignal {
  return stopSignal(command.opts<Options>().timeout ?? PATIENCE_MS, UNKNOWN);
}

/** A command that `stays` attaches as a subaddress, so as not to keep the endpoint from its application. */
export async function withEndpoint(
  command: Command,
  { signal, stays = false }: { signal: AbortSignal; stays?: boolean },
  use: (endpoint: Endpoint, domain: string) => Promise<void>,
): Promise<void> {
  const target = await apexTarget(command, command.opts<Options>().as);
  const { self, domain = "" } = target;
  await withApex(target, signal, async (client) => {
    const endpoint = await attachAside(client, self, stays && self === baseOf(self) ? [self] : [], signal);
    await use(endpoint, domain).catch(advise);
  });
}

export async function withTopic(
  command: Command,
  given: string,
  use: (named: NamedTopic) => Promise<void>,
): Promise<void> {
  const { name, domain } = parseTopic(given);
  const { as, admin } = command.opts<Options>();
  const signal = answerSignal(command);
  if (!admin)
    return withEndpoint(command, { signal }, (endpoint, own) =>
      use({ topic: endpoint.topic(given), domain: own, signal }),
    );

  const deployment = findDeployment(command);
  const own = deployment.domain;
  if ((domain ?? own) !== own)
    throw new Error(`${given} is not in ${own}. Choose its deployment with --domain.`);
  const actingFor = as === undefined ? undefined : endpointName(as, own);
  await withAdmin(deployment, (api) =>
    use({ topic: api.topic(name), domain: own, signal, actingFor }).catch(advise),
  );
}

/** The remedies that these codes have for datagrams would mislead here. */
function advise(error: unknown): never {
  if (!(error instanceof ApexError) || ![537, 550, 553].includes(error.code)) throw asFailure(error);
  const remedy =
    error.reason === "no-such-topic"
      ? ' "topic list" shows the topics that you may use.'
      : error.code === 537
        ? " Check --as, or ask the topic's owner or the operator."
        : "";
  throw new Failure(EXIT.refused, `${error.code} ${error.message.replace(/\.$/, "")}.${remedy}`);
}
