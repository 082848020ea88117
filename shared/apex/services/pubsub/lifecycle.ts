/** Creating and deleting a topic (sections 4.2 and 4.3 of the draft). Each takes effect in one write of its record. */

import { end } from "../../../core/audience/subscriptions.ts";
import { unmetered } from "../../../core/identity/meter.ts";
import { DAY, LONGEST_HISTORY_MS, OVER_AFTER_MS, SECOND } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { eachChunk, type Job, runJob, untilGone } from "../../../core/runtime/jobs.ts";
import { is } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import type { Call } from "../../api/operation.ts";
import { ApexError } from "../../codec/error.ts";
import type { ApexContext } from "../../relay/service.ts";
import { isAdmin } from "../../rights/decide.ts";
import type { AccessRecord } from "../../rights/entries.ts";
import { listingKey } from "./listing.ts";
import { logFrom } from "./log.ts";
import { deleteMembers, readMembers, tooManyMembers, usersIn, writeMembers } from "./members.ts";
import { deleteNote, type Note, putNote, putNoteWithin } from "./notes.ts";
import { entriesKey } from "./standing.ts";
import { subscriptionsTo } from "./subscribers.ts";
import { NameTaken, newIncarnation, readTopic, type Topic, type TopicRef, topicKey } from "./topic.ts";
import { topicEnding } from "./unsubscribe.ts";

/** A membership, and the user's note of it. */
const ITEMS_PER_MEMBER = 2;
const DEFAULT_HISTORY_MS = 7 * DAY;
export const HISTORY_MS = [SECOND, LONGEST_HISTORY_MS] as const;

export interface Creation {
  readonly name: string;
  readonly owner?: string;
  readonly open?: boolean;
  readonly historyMs?: number;
  readonly members: readonly string[];
}

/** Removes all that belongs to an incarnation, unless that is the topic which has the name. */
export interface RemovalTimer extends Timer {
  readonly type: "topic-removal";
  readonly topic: TopicRef;
  readonly owner?: string;
}

function ownershipOf({ name, incarnation }: TopicRef): Note {
  return { kind: "ownership", topic: name, id: incarnation };
}

/** The timer comes once the handler has surely ended, and so finds whatever that has left. */
async function expectRemoval(
  context: ApexContext,
  { name, incarnation, owner }: Topic,
): Promise<RemovalTimer> {
  const due = context.clock.now() + OVER_AFTER_MS;
  const timer: RemovalTimer = {
    type: "topic-removal",
    topic: { name, incarnation },
    owner,
    due,
    rough: true,
  };
  await arm(context, timer);
  return timer;
}

/** The members are written first, so that the topic never exists without them. */
export async function createTopic({ context, caller }: Call, creation: Creation): Promise<Topic> {
  const { table, clock, settings } = context;
  const { name, open = false, historyMs = Math.min(DEFAULT_HISTORY_MS, settings.maxHistoryMs) } = creation;
  if (historyMs > settings.maxHistoryMs)
    throw new ApexError(501, `history is ${historyMs} ms, past the limit of ${settings.maxHistoryMs}`);
  const owner = creation.owner && baseOf(creation.owner);
  const members = [...new Set([...(owner ? usersIn([owner]) : []), ...usersIn(creation.members)])];
  if (members.length > settings.membersPerTopic) throw tooManyMembers(context, name);
  if (await isTaken(context, name)) throw new NameTaken(name);

  const incarnation = newIncarnation(clock.now(), context.randomId());
  const topic: Topic = {
    ...topicKey(name),
    name,
    incarnation,
    owner,
    open,
    historyMs,
    members: members.length,
    settled: 0,
  };
  await expectRemoval(context, topic);
  if (owner) await noteOwnership(context, owner, topic, isAdmin(caller));
  await all<unknown>([
    writeMembers(context, topic, members, "absent"),
    open && table.put({ ...listingKey(topic), topic: name, id: incarnation }),
  ]);
  const isCreated =
    (await table.put(topic, [["pk", "absent"]])) ||
    (await readTopic(table, name))?.incarnation === incarnation;
  if (isCreated) return topic;
  if (owner) await deleteNote(context, owner, ownershipOf(topic));
  throw new NameTaken(name);
}

function noteOwnership(context: ApexContext, owner: string, topic: Topic, isExempt: boolean): Promise<void> {
  if (isExempt) return putNote(context, owner, ownershipOf(topic));
  const most = context.settings.topicsPerUser;
  const tooMany = new ApexError(554, `${owner} is at the limit of ${most} topics`);
  return putNoteWithin(context, owner, ownershipOf(topic), { most, tooMany });
}

/** If the name is free, the access entries of its last topic are deleted, so that the next does not inherit them. */
async function isTaken({ table, settings }: ApexContext, name: string): Promise<boolean> {
  const key = entriesKey(settings, name);
  const entries = await table.get<AccessRecord>(key);
  if (await readTopic(table, name)) return true;
  if (entries) await table.delete(key, [is("changedBy", entries.changedBy)]);
  return false;
}

export async function deleteTopic(context: ApexContext, topic: Topic): Promise<void> {
  const timer = await expectRemoval(context, topic);
  await context.table.delete(topicKey(topic.name), [["incarnation", "=", topic.incarnation]]);
  if (topic.owner) await deleteNote(context, topic.owner, ownershipOf(topic));
  // The members are paid for now, since a timer may be left to remove them. The log's size is its publishers' doing,
  // and they have paid as much for writing it.
  context.meter?.add(ITEMS_PER_MEMBER * topic.members);
  context.later.add(() => onRemovalTimer(unmetered(context), timer));
}

export async function onRemovalTimer(context: ApexContext, timer: RemovalTimer): Promise<void> {
  const { table, clock } = context;
  if ((await readTopic(table, timer.topic.name))?.incarnation === timer.topic.incarnation) return;
  await runJob(context, removalOf(context, timer), () => arm(context, { ...timer, due: clock.now() }));
}

/** Each step removes something, so it resumes from the top. */
async function* removalOf(context: ApexContext, { topic, owner }: RemovalTimer): Job<unknown> {
  const { table, settings } = context;
  const { name, incarnation } = topic;
  const { pageItems } = settings.tuning;
  const status = { code: 553, text: `the topic ${name} has been deleted` };
  // One that is still pending reads the record again after it has become active.
  const subscriptions = (await subscriptionsTo(context, name)).filter(
    (each) => each.incarnation === incarnation,
  );
  yield* eachChunk(subscriptions, pageItems, (page) =>
    all(page.map((each) => end(topicEnding(context, name), each, status))),
  );
  yield* eachChunk(await readMembers(context, topic), pageItems, (users) =>
    deleteMembers(context, topic, users, "absent"),
  );
  yield* untilGone(context, logFrom(topic, 0));
  await all<unknown>([
    table.delete(topicKey(name, "roster"), [["incarnation", "=", incarnation]]),
    table.delete(listingKey(topic)),
    owner && deleteNote(context, owner, ownershipOf(topic)),
    isTaken(context, name),
  ]);
}
