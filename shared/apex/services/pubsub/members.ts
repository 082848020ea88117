/** A topic's members. Each is a user, and so stands for its subaddresses too. */

import { atMost, itemsIn, type Key } from "../../../core/table.ts";
import { baseOf, isService, parseAddress } from "../../../core/values/address.ts";
import { addressOr } from "../../api/fields.ts";
import { ApexError } from "../../codec/error.ts";
import { PAGE_SIZE } from "../../codec/topics.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type Note, noteItem, noteKey } from "./notes.ts";
import { MEMBER, type Membership, memberKey } from "./standing.ts";
import { NoSuchTopic, type Topic, type TopicRef, topicKey } from "./topic.ts";

/** The distinct users that `addresses` name. */
export function usersIn(addresses: readonly string[]): string[] {
  if (addresses.length > PAGE_SIZE)
    throw new ApexError(554, `one operation may name at most ${PAGE_SIZE} members, not ${addresses.length}`);
  const users = addresses.map((address) => {
    const { identity } = addressOr(501, () => parseAddress(address));
    if (isService(identity)) throw new ApexError(501, `${identity} is a service, and cannot be a member`);
    if (identity !== baseOf(identity))
      throw new ApexError(501, `${identity} is a subaddress. Name ${baseOf(identity)}, which covers it`);
    return identity;
  });
  return [...new Set(users)];
}

export function tooManyMembers({ settings }: ApexContext, name: string): ApexError {
  return new ApexError(
    554,
    `the topic ${name} would be past the limit of ${settings.membersPerTopic} members`,
  );
}

function noteOf({ name, incarnation }: TopicRef): Note {
  return { kind: "membership", topic: name, id: incarnation };
}

/**
 * While a topic exists, the user's note is written before the membership and deleted after it, so that erasing the
 * user finds every membership. Before it exists and once it is deleted the order is the reverse, so that the topic's
 * removal, which goes by the memberships, finds every note.
 */
type Stage = "living" | "absent";

export async function writeMembers(
  { table }: ApexContext,
  topic: TopicRef,
  users: readonly string[],
  stage: Stage,
): Promise<void> {
  if (users.length === 0) return;
  const { incarnation } = topic;
  const notes = users.map((user) => noteItem(user, noteOf(topic)));
  const members = users.map(
    (address): Membership => ({ ...memberKey(topic, address), address, incarnation }),
  );
  for (const items of stage === "living" ? [notes, members] : [members, notes])
    await table.writeMany(items, []);
}

export async function deleteMembers(
  { table }: ApexContext,
  topic: TopicRef,
  users: readonly string[],
  stage: Stage,
): Promise<void> {
  if (users.length === 0) return;
  const notes = users.map((user): Key => noteKey(user, noteOf(topic)));
  const members = users.map((user) => memberKey(topic, user));
  for (const keys of stage === "living" ? [members, notes] : [notes, members])
    await table.writeMany([], keys);
}

/** In no particular order. */
export async function readMembers(
  { table }: ApexContext,
  { name, incarnation }: TopicRef,
): Promise<string[]> {
  const users: string[] = [];
  for await (const member of itemsIn<Membership>(table, { pk: topicKey(name).pk, prefix: MEMBER }))
    if (member.incarnation === incarnation) users.push(member.address);
  return users;
}

/** Adding one who is a member already changes nothing. */
export async function addMembers(
  context: ApexContext,
  topic: Topic,
  users: readonly string[],
): Promise<void> {
  const { name } = topic;
  const found = await context.table.getMany(users.map((user) => memberKey(topic, user)));
  const others = users.filter((_, index) => !found[index]);
  if (others.length === 0) return;
  await makeRoom(context, topic, others.length);
  await writeMembers(context, topic, others, "living");
  // A deletion may have passed these by.
  if ((await context.table.get<Topic>(topicKey(name)))?.incarnation === topic.incarnation) return;
  await deleteMembers(context, topic, others, "absent");
  throw new NoSuchTopic(name);
}

async function makeRoom(context: ApexContext, topic: Topic, count: number): Promise<void> {
  const { table, settings } = context;
  const key = topicKey(topic.name);
  const isSame = ["incarnation", "=", topic.incarnation] as const;
  const most = settings.membersPerTopic - count;
  if (await table.update(key, { add: { members: count } }, [isSame, atMost("members", most)])) return;
  const counted = (await readMembers(context, topic)).length;
  if (counted > most) throw tooManyMembers(context, topic.name);
  if (!(await table.update(key, { set: { members: counted + count } }, [isSame])))
    throw new NoSuchTopic(topic.name);
}
