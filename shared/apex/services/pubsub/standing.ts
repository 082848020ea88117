/** Reading how an actor stands with a topic: all that the decision of its rights takes. */

import { erasedAt } from "../../../core/identity/tokens.ts";
import { all, allOf, type Context } from "../../../core/runtime/context.ts";
import type { Settings } from "../../../core/settings.ts";
import type { Key, Stored, Table } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import type { Call } from "../../api/operation.ts";
import { topicAddress } from "../../codec/topics.ts";
import { serviceAddress } from "../../relay/service.ts";
import { userNamedBy } from "../../rights/actors.ts";
import { type Caller, demand, toTake } from "../../rights/decide.ts";
import {
  type AccessRecord,
  accessKey,
  type EntriesScope,
  rulesIn,
  type StoredRule,
} from "../../rights/entries.ts";
import { type GuardedTopic, type GuardedTopicService, READ_TOPIC } from "../../rights/guarded.ts";
import { isBan } from "../../rights/matching.ts";
import {
  confirmExists,
  lastUnder,
  NoSuchTopic,
  PUBSUB,
  type Topic,
  type TopicRef,
  topicKey,
} from "./topic.ts";

export const MEMBER = "member#";

export interface Membership extends Stored {
  readonly address: string;
  readonly incarnation: string;
}

export interface Standing extends GuardedTopic {
  readonly topic?: Topic;
  readonly rules: readonly StoredRule[];
}

/** A standing with a topic that exists. */
export interface Found extends Standing {
  readonly topic: Topic;
}

export function memberKey({ name, incarnation }: TopicRef, actor: string): Key {
  return topicKey(name, `${MEMBER}${digest(baseOf(actor))}#${incarnation}`);
}

export function entriesKey({ domain }: Pick<Settings, "domain">, name: string): Key {
  return accessKey(topicAddress(name, domain));
}

function standingOf(
  { domain }: Pick<Settings, "domain">,
  name: string,
  topic?: Topic,
  entries?: AccessRecord,
  member?: Stored,
): Standing {
  const address = topicAddress(name, domain);
  return {
    kind: "topic",
    address,
    name,
    topic,
    rules: topic ? rulesIn(entries, topic.incarnation) : [],
    isMember: Boolean(topic && member),
  };
}

/**
 * Erasing a user cannot find the topics in which he has only an entry. So an entry from before the erasure counts for
 * nothing, unless it is a ban, and whoever holds the address next gains nothing by it.
 */
async function withoutFormerHolder(
  table: Table,
  standing: Standing,
  actor: string | undefined,
): Promise<Standing> {
  const user = actor && baseOf(actor);
  const own = standing.rules.filter(
    (rule) => user && userNamedBy(rule.actor) === user && !isBan(rule.actions),
  );
  const erased = user && own.length > 0 && (await erasedAt(table, user));
  if (!erased) return standing;
  return {
    ...standing,
    rules: standing.rules.filter((rule) => !own.includes(rule) || Date.parse(rule.lastUpdate) > erased),
  };
}

/** It nearly always takes one round trip. A caller without an address is no member. */
export async function readStanding(
  { table, settings }: { readonly table: Table; readonly settings: Pick<Settings, "domain"> },
  name: string,
  actor: string | undefined,
): Promise<Standing> {
  const memberships = actor === undefined ? undefined : memberKey({ name, incarnation: "" }, actor);
  const [items, latest] = await allOf(
    table.getMany([topicKey(name), entriesKey(settings, name)]),
    memberships && lastUnder<Membership>(table, memberships.pk, memberships.sk),
  );
  const [topic, entries] = items as [Topic?, AccessRecord?];
  const isStale = topic && latest && latest.incarnation !== topic.incarnation;
  const member = isStale ? await table.get(memberKey(topic, latest.address)) : latest;
  return withoutFormerHolder(table, standingOf(settings, name, topic, entries, member), actor);
}

/** How actors stand now with a topic that has been read before. To them a later incarnation is no topic. */
export async function readStandings(
  { table, settings }: Context,
  known: TopicRef,
  actors: readonly string[],
): Promise<Standing[]> {
  const { name, incarnation } = known;
  const keys = [topicKey(name), entriesKey(settings, name), ...actors.map((each) => memberKey(known, each))];
  const [record, entries, ...members] = (await table.getMany(keys)) as [
    Topic?,
    AccessRecord?,
    ...Membership[],
  ];
  const topic = record?.incarnation === incarnation ? record : undefined;
  return all(
    members.map((member, at) =>
      withoutFormerHolder(table, standingOf(settings, name, topic, entries, member), actors[at]),
    ),
  );
}

/** Throws `code` if there is no such topic. */
export function found(standing: Standing, code?: number): Found {
  const { topic, name } = standing;
  if (!topic) throw new NoSuchTopic(name, code);
  return { ...standing, topic };
}

/** The `read` of an operation on one topic. */
export async function findTopic({ context, caller }: Call, { topic }: { topic: string }): Promise<Found> {
  return found(await readStanding(context, topic, caller.address));
}

/** Reads the right again, and gives the topic as it is now. */
export async function confirmMayRead(context: Context, caller: Caller, topic: TopicRef): Promise<Topic> {
  const [standing] = await readStandings(context, topic, [caller.address ?? ""]);
  const current = found(standing ?? standingOf(context.settings, topic.name));
  demand(context.settings, caller, toTake(READ_TOPIC, current));
  return current.topic;
}

/** The service's own entries, which give rights such as to create topics. */
export async function readTopicService({ table, settings }: Context): Promise<GuardedTopicService> {
  const address = serviceAddress(PUBSUB, settings.domain);
  return {
    kind: "topic-service",
    address,
    rules: (await table.get<AccessRecord>(accessKey(address)))?.rules ?? [],
  };
}

export function scopeOf(table: Table, topic: TopicRef): EntriesScope {
  return { incarnation: topic.incarnation, confirm: () => confirmExists(table, topic) };
}

/** The `scope` of an operation that changes one topic. */
export function incarnationOf({ topic }: Found): string {
  return topic.incarnation;
}
