/** An owner's access entries, reached through the table by the operator or through the relay by an endpoint. */

import { randomBytes, randomUUID } from "node:crypto";
import type { Command } from "commander";
import { isTopicAddress } from "../shared/apex/codec/topics.ts";
import { canonicalActor } from "../shared/apex/rights/actors.ts";
import { may, toTake } from "../shared/apex/rights/decide.ts";
import {
  type AccessRecord,
  accessKey,
  readGuardedEndpoint,
  rulesIn,
  type StoredRule,
} from "../shared/apex/rights/entries.ts";
import { checkActions, setEntry } from "../shared/apex/services/access/change.ts";
import { readStanding, scopeOf } from "../shared/apex/services/pubsub/standing.ts";
import { NoSuchTopic, nameIn, readTopic } from "../shared/apex/services/pubsub/topic.ts";
import { SECOND } from "../shared/core/limits.ts";
import { domainOf } from "../shared/core/values/address.ts";
import { apexTarget, endpointName, isTaken, withApex } from "./connection.ts";
import { type Deployment, findDeployment, tableOf } from "./deployment.ts";
import { EXIT, Failure } from "./failure.ts";
import { stopSignal } from "./stopping.ts";
import { withTemporaryTokens } from "./temporary-tokens.ts";

export interface Entries {
  readonly owner: string;
  has(actor: string): Promise<boolean>;
  /** Without actions, it removes the entry. */
  set(actor: string, actions?: readonly string[]): Promise<void>;
  query(actor: string, actions: readonly string[]): Promise<boolean>;
}

const PATIENCE_MS = 30 * SECOND;
const NO_ANSWER = "The access service did not answer. Try again.";

/** Completes `fred` to `fred@example.com`, and `*` to everyone in that domain. */
export function actorName(name: string, owner: string): string {
  return canonicalActor(name.includes("@") ? name : `${name}@${domainOf(owner)}`);
}

export async function withEntries(
  command: Command,
  owner: string,
  use: (entries: Entries) => Promise<void>,
): Promise<void> {
  const { as, url, tokenFile } = command.opts<{ as?: string; url?: string; tokenFile?: string }>();
  if (as === undefined && url === undefined && tokenFile === undefined) {
    return use(await asOperator(findDeployment(command), owner));
  }
  const target = await apexTarget(command, as ?? owner);
  const signal = stopSignal(PATIENCE_MS, NO_ANSWER);
  await withApex(target, signal, async (client) => {
    // A subaddress would not do, as it has no rights over its endpoint's entries.
    const { access } = await client.attach(target.self, { signal }).catch((error) => {
      if (!isTaken(error)) throw error;
      throw new Failure(
        EXIT.refused,
        `${target.self} is attached elsewhere. Stop that application, or act as the operator, without --as.`,
      );
    });
    const options = { owner: endpointName(owner, target.domain), signal };
    await use({
      owner: options.owner,
      has: async (actor) => (await access.get(actor, options)) !== undefined,
      set: (actor, actions) => access.set(actor, actions, options),
      query: (actor, actions) => access.query(actor, actions, options),
    });
  });
}

/** RFC 3341 gives an endpoint no way to list entries. */
export interface OperatorEntries extends Entries {
  list(): Promise<readonly StoredRule[]>;
}

export async function asOperator(deployment: Deployment, name: string): Promise<OperatorEntries> {
  const { domain } = deployment;
  const owner = endpointName(name, domain);
  if (domainOf(owner) !== domain)
    throw new Error(`${owner} is not in ${domain}. Choose its deployment with --domain.`);
  const table = await tableOf(deployment);
  const topicName = isTopicAddress(owner) ? nameIn(owner) : undefined;
  const topic = topicName === undefined ? undefined : await readTopic(table, topicName);
  if (topicName && !topic) throw new NoSuchTopic(topicName);
  const list = async (): Promise<readonly StoredRule[]> =>
    rulesIn(await table.get<AccessRecord>(accessKey(owner)), topic?.incarnation);
  const entryFor = async (actor: string): Promise<StoredRule | undefined> =>
    (await list()).find((rule) => rule.actor === actor);

  return {
    owner,
    list,
    has: async (actor) => (await entryFor(actor)) !== undefined,
    async set(actor, actions) {
      const entry = { owner, actor, actions, lastUpdate: (await entryFor(actor))?.lastUpdate };
      const rewrite = { now: Date.now(), changedBy: randomUUID(), scope: topic && scopeOf(table, topic) };
      if (!(await setEntry(table, entry, rewrite)))
        throw new Failure(EXIT.refused, `Somebody else has just changed the entries of ${owner}. Try again.`);
      // The deployment then ends the subscriptions that have lost their right.
      const { sendOrders } = await import("./timers.ts");
      if (topic)
        await sendOrders(deployment, [
          { type: "topic-review", topic: { name: topic.name, incarnation: topic.incarnation } },
        ]);
    },
    async query(actor, actions) {
      checkActions(actions);
      const guarded = topic
        ? await readStanding({ table, settings: { domain } }, topic.name, actor)
        : (await readGuardedEndpoint(table, owner)).guarded;
      const under = (strictAccess: boolean): boolean =>
        actions.every((action) => may({ domain, strictAccess }, { address: actor }, toTake(action, guarded)));
      return under(true) === under(false) ? under(true) : allowedByDefault(deployment, actor, actions);
    },
  };
}

/** Only the relay knows whether access is strict, so it is asked about an owner who has no entries. */
function allowedByDefault(
  deployment: Deployment,
  actor: string,
  actions: readonly string[],
): Promise<boolean> {
  const stranger = `query-${randomBytes(6).toString("hex")}@${deployment.domain}`;
  const signal = stopSignal(PATIENCE_MS, NO_ANSWER);
  return withTemporaryTokens(deployment, async (issue) =>
    withApex({ url: deployment.apexUrl, token: await issue(stranger) }, signal, async (client) =>
      (await client.attach(stranger, { signal })).access.query(actor, actions, { signal }),
    ),
  );
}
