/** A topic's members. Each is a user, and so stands for its subaddresses too. */

import { OVER_AFTER_MS } from "../../../core/limits.ts";
import { is, itemsIn, type Key } from "../../../core/table.ts";
import { baseOf, isService, parseAddress } from "../../../core/values/address.ts";
import { sum } from "../../../core/values/lists.ts";
import { addressOr } from "../../api/fields.ts";
import { ApexError, refusal } from "../../codec/error.ts";
import { PAGE_SIZE } from "../../codec/topics.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type Note, noteItem, noteKey } from "./notes.ts";
import { MEMBER, type Membership, memberKey } from "./standing.ts";
import { NoSuchTopic, readTopic, type Topic, type TopicRef, topicKey } from "./topic.ts";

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
  const addition = await makeRoom(context, topic, others);
  await writeMembers(context, topic, others, "living");
  const isSame = is("incarnation", topic.incarnation);
  if (await context.table.update(topicKey(name), { exclude: { adding: [addition] } }, [isSame])) return;
  // The topic has been deleted meanwhile, and its removal may have passed these by.
  await deleteMembers(context, topic, others, "absent");
  throw new NoSuchTopic(name);
}

/** How long an addition that has room only if another fails waits to see whether it does. */
const PATIENCE = { polls: 40, ms: 100 };

/**
 * Adds the users to the record's count before they are written, and lists that addition as under way. Removals leave
 * the count as it is, so at the limit the members are counted afresh, together with the additions under way.
 */
async function makeRoom(context: ApexContext, topic: Topic, users: readonly string[]): Promise<string> {
  const { table, settings, clock } = context;
  const { name, incarnation } = topic;
  const key = topicKey(name);
  const isSame = is("incarnation", incarnation);
  const addition = `${users.length} ${clock.now() + OVER_AFTER_MS} ${context.randomId()}`;
  const change = { add: { members: users.length, additions: 1 }, include: { adding: [addition] } };
  if (await table.update(key, change, [isSame, ["members", "<=", settings.membersPerTopic - users.length]]))
    return addition;

  for (let poll = 0; poll < PATIENCE.polls && clock.now() < context.workUntil; poll++) {
    const record = await readTopic(table, name);
    if (record?.incarnation !== incarnation) throw new NoSuchTopic(name);
    const counted = new Set([...(await readMembers(context, topic)), ...users]).size;
    if (counted > settings.membersPerTopic) throw tooManyMembers(context, name);
    const others = [...(record.adding ?? [])].filter((each) => each !== addition);
    const members = counted + sum(others, (each) => stillToBeAdded(each, clock.now()));
    const recounted = { ...change, add: { additions: 1 }, set: { members } };
    if (members > settings.membersPerTopic) await clock.sleep(PATIENCE.ms);
    else if (await table.update(key, recounted, [isSame, is("additions", record.additions)])) return addition;
  }
  throw refusal(
    "unavailable",
    `others are being added to the topic ${name}, which is nearly full; ask again`,
  );
}

/** An addition is listed as its number of users, the time by which its handler has ended, and an id. */
function stillToBeAdded(addition: string, now: number): number {
  const [count = 0, endsBy = 0] = addition.split(" ").map(Number);
  return now < endsBy ? count : 0;
}
