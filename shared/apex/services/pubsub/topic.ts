/** A topic's record, which says that it exists and how far its log has been dealt with. */

import { keyKind } from "../../../core/keys.ts";
import type { Key, Stored, Table } from "../../../core/table.ts";
import { digest } from "../../../core/values/digest.ts";
import { ApexError } from "../../codec/error.ts";

export const PUBSUB = "pubsub";

/** A name may be used again, so all that belongs to a topic says which incarnation of the name it belongs to. */
export interface TopicRef {
  readonly name: string;
  readonly incarnation: string;
}

export interface Topic extends Stored, TopicRef {
  /** A topic that an admin made, or whose owner was erased, has none. */
  readonly owner?: string;
  readonly open: boolean;
  readonly historyMs: number;
  /** How many members have been added since they were last counted, together with that count. */
  readonly members: number;
  /** The additions of members that are under way, and how many there have ever been. See `members.ts`. */
  readonly adding?: ReadonlySet<string>;
  readonly additions?: number;
  /** Every message up to this position has been passed on. Once the log has expired, this is its head. */
  readonly settled: number;
  /** When the last turn ends that publishers have taken. See `turns.ts`. */
  readonly turnsUntil?: number;
  /** Until when some feed may want to hear who joins and leaves. */
  readonly watchedUntil?: number;
  /** When the roster is next looked at, and its latest version that feeds may have been told of. */
  readonly rosterDue?: number;
  readonly rosterVersion?: number;
}

/** The draft has 553 for a missing topic and for a taken name alike, and HTTP tells them apart. */
export class NoSuchTopic extends ApexError {
  constructor(name: string, code = 553) {
    super(code, `there is no topic ${name}`, { reason: "no-such-topic" });
  }
}

export class NameTaken extends ApexError {
  constructor(name: string) {
    super(553, `there is a topic ${name} already`, { reason: "name-taken" });
  }
}

const itemKey = keyKind("topic#* *", { erased: "as owner and member, through the user's belongings" });

/** The record's partition also has the members and the roster. */
export function topicKey(name: string, sk = "record"): Key {
  return itemKey(digest(name), sk);
}

export function readTopic(table: Table, name: string): Promise<Topic | undefined> {
  return table.get<Topic>(topicKey(name));
}

/** The name in an address of the form `apex=SERVICE/NAME@DOMAIN`, or nothing if it has no subaddress. */
export function nameIn(address: string): string | undefined {
  return /^[^/@]*\/([^@]*)/.exec(address)?.[1];
}

/** The last item under a prefix whose keys go on with an incarnation. It can be asked for beside the record. */
export async function lastUnder<T extends Stored>(
  table: Table,
  pk: string,
  prefix?: string,
): Promise<T | undefined> {
  return (await table.query<T>({ pk, prefix, limit: 1, descending: true })).items[0];
}

/** It begins with the time, so that a later incarnation's items nearly always sort last. */
export function newIncarnation(now: number, randomId: string): string {
  return now.toString(36).padStart(9, "0") + randomId.slice(0, 6);
}

/** Throws 553 if a request quotes another incarnation than the topic's. */
export function requireIncarnation({ name, incarnation }: TopicRef, quoted = incarnation): void {
  if (quoted !== incarnation)
    throw new ApexError(553, `the topic ${name} has been deleted, and another has its name now`);
}

/** Throws 553 if the topic has been deleted, even if another has its name now. */
export async function confirmExists(table: Table, { name, incarnation }: TopicRef): Promise<void> {
  if ((await readTopic(table, name))?.incarnation !== incarnation) throw new NoSuchTopic(name);
}
