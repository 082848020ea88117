/**
 * Who is present in a topic, for the feeds that ask. A change only sets a timer, which compares the subscriptions
 * with the stored roster and sends one notice for all that has changed. A crowd that comes at once therefore
 * costs each feed a few notices, and one that reconnects within the grace time none.
 */

import { unexpired } from "../../../core/audience/subscriptions.ts";
import { HOUR, SECOND } from "../../../core/limits.ts";
import { AGAIN, retryOnConflict } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { atMost, is, type Stored, ttlAt } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import { byteLength } from "../../../core/values/text.ts";
import { element, escapeText } from "../../codec/xml.ts";
import type { ApexContext } from "../../relay/service.ts";
import { subscriptionsTo, type TopicSubscription } from "./subscribers.ts";
import { readTopic, type Topic, type TopicRef, topicKey } from "./topic.ts";

/** A change waits this long for others to go with it. */
const COLLECT_MS = SECOND;
/** A timer that is due sooner than this may be running already, by another clock. */
const CLOCK_MARGIN_MS = 600;
const GRACE_MS = 10 * SECOND;
/** The roster is one item, and goes to a feed in one datagram. Whoever does not fit is not announced. */
const ROSTER_BYTES = 240 * 1024;

export interface RosterTimer extends Timer {
  readonly type: "topic-roster";
  readonly topic: string;
}

export interface Roster extends Stored {
  readonly incarnation: string;
  readonly version: number;
  /** Users, one to a line. */
  readonly users: string;
  /** For each of them, in the same order: since when it has had no subscription, or 0. */
  readonly missingSince: readonly number[];
  /** It has every change that was made before this time. */
  readonly asOf: number;
  /** Differs with every write. */
  readonly writtenBy: string;
}

export interface RosterChange {
  readonly version: number;
  /** Absent if it is no longer known what has changed, so that feeds have to ask. */
  readonly lists?: { readonly joined: readonly string[]; readonly left: readonly string[] };
}

async function readActive(context: ApexContext, topic: TopicRef): Promise<TopicSubscription[]> {
  const subscriptions = unexpired(context, await subscriptionsTo(context, topic.name));
  return subscriptions.filter(({ incarnation }) => incarnation === topic.incarnation);
}

function usersOf(subscriptions: readonly TopicSubscription[]): string[] {
  return [...new Set(subscriptions.map(({ subscriber }) => baseOf(subscriber)))].sort();
}

/** The users who have a subscription just now, in order. */
export async function readPresent(context: ApexContext, topic: TopicRef): Promise<string[]> {
  return usersOf(await readActive(context, topic));
}

/** When the first of the feeds that have no socket lapses. Nothing else would note that change. */
function firstLapse(subscriptions: readonly TopicSubscription[]): number {
  return subscriptions
    .filter(({ feed, socket }) => feed && !socket)
    .reduce((first, { until }) => Math.min(first, until), Infinity);
}

async function readRoster({ table }: ApexContext, { name }: TopicRef): Promise<Roster | undefined> {
  return table.get<Roster>(topicKey(name, "roster"));
}

/** A roster counts as empty if it is an earlier topic's, or if no feed has been asking for it. */
function usersIn({ clock }: ApexContext, topic: Topic, roster: Roster | undefined): string[] {
  const isKept = roster?.incarnation === topic.incarnation && (roster.ttl ?? 0) > ttlAt(clock.now());
  return isKept && roster.users ? roster.users.split("\n") : [];
}

function versionOf(topic: Topic, roster: Roster | undefined): number {
  return Math.max(topic.rosterVersion ?? 0, roster?.incarnation === topic.incarnation ? roster.version : 0);
}

/** The roster as it has been announced, to which later notices apply. */
export async function readAnnounced(
  context: ApexContext,
  topic: Topic,
): Promise<{ version: number; users: string[] }> {
  const roster = await readRoster(context, topic);
  return { version: versionOf(topic, roster), users: usersIn(context, topic, roster) };
}

/** Keeps the roster up to date at least `until` then. It adds an hour, so that most later subscriptions need no write. */
export async function watchRoster({ table }: ApexContext, topic: Topic, until: number): Promise<void> {
  if ((topic.watchedUntil ?? 0) >= until) return;
  await table.update(topicKey(topic.name), { set: { watchedUntil: until + HOUR } }, [
    ["incarnation", "=", topic.incarnation],
    atMost("watchedUntil", until),
  ]);
}

/** Called after a subscription has begun or ended, with the record if that has been read since. */
export async function noteChange(context: ApexContext, name: string, known?: Topic): Promise<void> {
  const { table, clock } = context;
  const topic = known ?? (await readTopic(table, name));
  const now = clock.now();
  if (!topic || (topic.watchedUntil ?? 0) <= now || (topic.rosterDue ?? 0) > now + CLOCK_MARGIN_MS) return;
  // Those who note a change in the same second name the same time, and so only one timer of theirs finds work.
  const due = (Math.floor((now + CLOCK_MARGIN_MS) / COLLECT_MS) + 1) * COLLECT_MS;
  await arm<RosterTimer>(context, { type: "topic-roster", topic: name, due, rough: true });
  await table.update(topicKey(name), { set: { rosterDue: due } }, [["incarnation", "=", topic.incarnation]]);
}

export interface RosterSteps {
  /** Ends the feeds whose sockets have closed unseen, unless that has been done lately. */
  checkSockets(): Promise<void>;
  /** Sees to it that they are checked again within four minutes. */
  checkSocketsLater(): Promise<void>;
  /** Tells the feeds of a change. */
  announce(topic: Topic, change: RosterChange): Promise<void>;
}

/** Brings the stored roster up to date. */
export async function onRosterTimer(
  context: ApexContext,
  timer: RosterTimer,
  { checkSockets, checkSocketsLater, announce }: RosterSteps,
): Promise<void> {
  const { table, clock } = context;
  await retryOnConflict(context, "the roster", async () => {
    const topic = await readTopic(table, timer.topic);
    if (!topic || (topic.watchedUntil ?? 0) <= clock.now()) return;
    const stored = await readRoster(context, topic);
    const startedAt = clock.now();
    const isCurrent =
      (stored?.asOf ?? 0) >= timer.due && versionOf(topic, stored) === (topic.rosterVersion ?? 0);
    if (isCurrent) return;

    await checkSockets();
    const before = usersIn(context, topic, stored);
    const active = await readActive(context, topic);
    if (active.some(({ socket }) => socket)) await checkSocketsLater();
    const next = nextRoster(before, stored?.missingSince ?? [], usersOf(active), startedAt);
    const isChanged = next.joined.length + next.left.length > 0;
    const version = versionOf(topic, stored) + (isChanged ? 1 : 0);
    const missing = next.missingSince.filter(Boolean);
    const due = Math.min(Math.min(...missing) + GRACE_MS, firstLapse(active));
    if (due < Infinity) await arm(context, { ...timer, due });
    const roster: Roster = {
      ...topicKey(topic.name, "roster"),
      incarnation: topic.incarnation,
      version,
      users: next.users.join("\n"),
      missingSince: next.missingSince,
      asOf: startedAt,
      writtenBy: context.randomId(),
      ttl: ttlAt(topic.watchedUntil ?? 0),
    };
    if (!(await table.put(roster, [is("writtenBy", stored?.writtenBy)]))) return AGAIN;
    if (version <= (topic.rosterVersion ?? 0)) return;
    await announce(topic, { version, lists: isChanged ? next : undefined });
    await table.update(topicKey(topic.name), { set: { rosterVersion: version } }, [
      ["incarnation", "=", topic.incarnation],
      atMost("rosterVersion", version),
    ]);
  });
}

function nextRoster(
  before: readonly string[],
  wasMissingSince: readonly number[],
  present: readonly string[],
  now: number,
): { users: string[]; missingSince: number[]; joined: string[]; left: string[] } {
  const newcomers = new Set(present);
  const [users, missingSince, joined, left]: [string[], number[], string[], string[]] = [[], [], [], []];
  const sizeOf = (user: string): number => byteLength(escapeText(user)) + 1;
  // Those who leave take room too, since the notice names them beside those who join.
  let room = ROSTER_BYTES;
  for (const [index, user] of before.entries()) {
    room -= sizeOf(user);
    const since = newcomers.delete(user) ? 0 : wasMissingSince[index] || now;
    if (since > 0 && now >= since + GRACE_MS) left.push(user);
    else {
      users.push(user);
      missingSince.push(since);
    }
  }
  for (const user of newcomers) {
    room -= sizeOf(user);
    if (room < 0) break;
    joined.push(user);
    users.push(user);
    missingSince.push(0);
  }
  return { users, missingSince, joined, left };
}

export function userList(name: "present" | "joined" | "left", users: readonly string[]): string {
  return element(name, {}, escapeText(users.join("\n")));
}
