/** What is stored of one endpoint's presence. It goes by the id of the endpoint's mailbox. */

import { keyKind } from "../../../core/keys.ts";
import { DAY, SECOND } from "../../../core/limits.ts";
import type { Ports } from "../../../core/ports.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import type { Key, Stored, Table } from "../../../core/table.ts";
import {
  NO_END,
  OFFLINE,
  ONLINE,
  type PresenceEntry,
  timestamp,
  type WireTuple,
} from "../../codec/presence.ts";

/** An endpoint stays online for this long after its last attachment has ended. */
export const GRACE_MS = 10 * SECOND;
/** A record is kept for this long after its endpoint was last attached, or its entry published. */
export const KEPT_FOR_MS = 365 * DAY;

export interface PublishedEntry {
  readonly publisherInfo?: string;
  readonly tuples: readonly WireTuple[];
}

export interface PresenceRecord extends Stored {
  readonly publisher?: string;
  /** For a subaddress, the id of the endpoint that it belongs to. */
  readonly within?: string;

  /** The endpoint's own attachments, by epoch. Those of its subaddresses have no limit, and so are items. */
  readonly [slot: `attached:${string}`]: Attached | undefined;
  /** Counts attachments that began or ended, so that nobody is shown offline on an old reading. */
  readonly moves?: number;
  /** The day, counted from the epoch, of its latest attach. A subaddress's index entry is renewed at each day's first. */
  readonly attachedOn?: number;
  /** When it was last known to be attached. For a socket that ended unseen, the latest time at which it can have been. */
  readonly seenAt?: number;
  /** When the latest grace began. */
  readonly leftAt?: number;

  /** The entry as it is shown. While nobody subscribes, it catches up only when it is asked for. */
  readonly online?: boolean;
  readonly lastSeen?: number;
  readonly published?: PublishedEntry;
  /** Epoch milliseconds, and higher for each change of the entry. */
  readonly lastUpdate?: number;
  /** Tells a publish that was retried underneath from somebody else's. */
  readonly publishedBy?: string;

  /** The id of the latest subscription. It is removed some time after the last one has ended. */
  readonly subscribed?: string;
  /** At least the number of subscriptions. */
  readonly subscriptions?: number;
  /** No watch lasts beyond this. */
  readonly watchesUntil?: number;
  /** Set while subscribers are still to be told of the entry. After this time, any handler may tell them instead. */
  readonly announceAt?: number;
  /** The last subscription that was told, in an announcement that an earlier release left half done. */
  readonly announcedThrough?: string;
  /** When a timer will next bring the entry up to date. */
  readonly checkAt?: number;
}

export interface Attached {
  readonly connection: string;
  readonly since: number;
}

export interface CheckTimer extends Timer {
  readonly type: "presence-check";
  readonly subject: string;
}

const itemKey = keyKind("presence#* *", {
  erased: "by name and through the belongings",
  stays: "while others' subscriptions last, at most a week",
});

export function presenceKey(subject: string, sk = "entry"): Key {
  return itemKey(subject, sk);
}

export function subjectOf({ pk }: Key): string {
  return pk.slice(presenceKey("").pk.length);
}

/** An endpoint that nothing is known of has a record of just its key. */
export async function readPresence(table: Table, subject: string): Promise<PresenceRecord> {
  return (await table.get<PresenceRecord>(presenceKey(subject))) ?? { ...presenceKey(subject) };
}

export function armCheck(ports: Ports, subject: string, due: number): Promise<void> {
  return arm<CheckTimer>(ports, { type: "presence-check", due, rough: true, subject });
}

/** RFC 3343 section 3. */
export function entryOf(publisher: string, record: PresenceRecord): PresenceEntry {
  const { online, lastSeen = 0, lastUpdate = 0, published } = record;
  const own: WireTuple = {
    destination: `apex:${encodeURI(publisher).replace(/[?#]/g, encodeURIComponent)}`,
    availableUntil: online ? NO_END : timestamp(lastSeen),
    tupleInfo: online ? ONLINE : OFFLINE,
  };
  return {
    publisher,
    lastUpdate: timestamp(lastUpdate),
    publisherInfo: published?.publisherInfo,
    tuples: [own, ...(published?.tuples ?? [])],
  };
}
