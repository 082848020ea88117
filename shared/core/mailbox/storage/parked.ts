/**
 * An entry to which the reader has said "not now" leaves its lane for an item of its own. It is paused there
 * until a timer puts it back, or set aside after its last attempt until an operator decides.
 */

import { keyKind } from "../../keys.ts";
import { DAY, MINUTE, OVER_AFTER_MS, SECOND } from "../../limits.ts";
import { all } from "../../runtime/context.ts";
import { arm, type Timer } from "../../runtime/deadlines.ts";
import type { Stored, Table } from "../../table.ts";
import { groupBy } from "../../values/lists.ts";
import { attemptOf, bytesOf, decodeBundle, type Entry, encodeBundle, nextAttemptId } from "../bundle.ts";
import { apply, type Mailbox } from "../mailbox.ts";
import { type MailboxRecord, mailboxKey } from "../record.ts";
import { recountParked } from "../state.ts";

export const PARKED = "parked#";

const FIRST_PAUSE_MS = SECOND;
const LONGEST_PAUSE_MS = 15 * MINUTE;
/** Long enough for a timer that tells senders to be redriven from the dead-letter queue. */
const TELL_WITHIN_MS = 15 * DAY;

export interface Parked extends Stored {
  readonly state: "paused" | "set-aside";
  readonly since: number;
  /** The name of the mailbox, for listings. */
  readonly name?: string;
  /** A bundle of the one entry, under the id of its next attempt. */
  readonly bundle: string;
}

/** Puts parked entries back into the main lane, or drops them if they have expired. */
export interface RetryTimer extends Timer {
  readonly type: "retry";
  readonly mailbox: string;
  readonly entries: readonly string[];
  /** By this time the entries have been parked, or never will be. */
  readonly storedBy?: number;
}

/** Has the protocol tell the senders of entries that will not be delivered. */
export interface UndeliveredTimer extends Timer {
  readonly type: "undelivered";
  readonly mailbox: string;
  readonly entries: readonly string[];
  readonly cause: "set-aside" | "purged";
}

export const parkedKey = keyKind("mailbox#* parked#*", {
  erased: "by purging",
  stays: "in others' mailboxes, until it expires",
});

export function entryIn({ bundle }: Parked): Entry {
  return decodeBundle(bundle).entries[0] as Entry;
}

/** Those of the entries that are still parked, in order. */
export async function readParked(table: Table, mailbox: string, ids: readonly string[]): Promise<Entry[]> {
  const items = await table.getMany<Parked>(ids.map((id) => parkedKey(mailbox, id)));
  return items.flatMap((item) => (item ? entryIn(item) : []));
}

/** Sets right the record's count of parked entries, which a crash can leave too high, if they fill one page. */
export async function auditParked(mailbox: Mailbox, record: MailboxRecord): Promise<void> {
  const { table, settings } = mailbox.context;
  const { items, after } = await table.query<Parked>({ pk: record.pk, prefix: PARKED });
  if (after === undefined) await apply(mailbox, recountParked(settings, record, items.map(entryIn)));
}

export async function hasParked(table: Table, mailbox: string): Promise<boolean> {
  const { items } = await table.query({ pk: mailboxKey(mailbox).pk, prefix: PARKED, limit: 1 });
  return items.length > 0;
}

/** The pause that follows a failed attempt, or nothing after the last. A redrive gives as many attempts again. */
function pauseAfter({ context, lane }: Mailbox, { id }: Entry): number | undefined {
  // Putting off a priority entry only moves it to the main lane, so that is never its last attempt.
  if (lane === "priority") return FIRST_PAUSE_MS;
  const failures = attemptOf(id) % context.settings.maxAttempts;
  return failures === 0 ? undefined : Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
}

/** Gives the time until which the mailbox's storage must stay, since what is needed to tell the senders is deleted with it. */
export async function tellSenders(
  { context, id: mailbox }: Mailbox,
  entries: readonly Entry[],
  cause: UndeliveredTimer["cause"],
): Promise<number | undefined> {
  if (entries.length === 0) return undefined;
  const due = context.clock.now();
  const ids = entries.map(({ id }) => id);
  await arm<UndeliveredTimer>(context, { type: "undelivered", mailbox, entries: ids, cause, due });
  return due + TELL_WITHIN_MS;
}

/** Stores `deferred` outside the lane and arms their timers. Every step can be repeated. */
export async function park(
  mailbox: Mailbox,
  { name }: MailboxRecord,
  deferred: readonly Entry[],
  purged: readonly Entry[],
): Promise<number | undefined> {
  const { context, id } = mailbox;
  const since = context.clock.now();
  const parkings = deferred.map((failed) => {
    const pause = pauseAfter(mailbox, failed);
    const entry = { ...failed, id: nextAttemptId(failed.id) };
    // What is set aside is still dropped at its deadline.
    return { entry, isLast: pause === undefined, due: pause === undefined ? entry.expiresAt : since + pause };
  });
  const items = parkings.map(
    ({ entry, isLast }): Parked => ({
      ...parkedKey(id, entry.id),
      state: isLast ? "set-aside" : "paused",
      since,
      name,
      bundle: encodeBundle({ seq: 0, at: since, bytes: bytesOf([entry]), entries: [entry] }),
    }),
  );
  // The timers come first, so that no crash can leave an item without one.
  const storedBy = since + OVER_AFTER_MS;
  const timers = [...groupBy(parkings, ({ due }) => due)].flatMap(([due, same]): RetryTimer[] => {
    const entries = same.map(({ entry }) => entry.id);
    return due === undefined ? [] : [{ type: "retry", mailbox: id, entries, due, storedBy, rough: true }];
  });
  await all(timers.map((timer) => arm(context, timer)));
  if (items.length > 0) await context.table.writeMany(items, []);

  const setAside = parkings.filter(({ isLast }) => isLast).map(({ entry }) => entry);
  const [forSetAside, forPurged] = await all([
    tellSenders(mailbox, setAside, "set-aside"),
    tellSenders(mailbox, purged, "purged"),
  ]);
  context.metrics.count("SetAside", setAside.length);
  return forSetAside ?? forPurged;
}
