/**
 * The usual held message is small and alone, and finds a reader who has answered all others. It is stored in the
 * record itself, by the write that reserves its place, and the next such message replaces it. No I/O.
 */

import type { Settings } from "../settings.ts";
import { is } from "../table.ts";
import { provided, type Transition, together } from "../transition.ts";
import { recounting } from "./accounts.ts";
import { type Bundle, bytesOf, type Entry } from "./bundle.ts";
import { mayBeQueued } from "./ledger.ts";
import type { Inline, Lane, LaneName, MailboxRecord } from "./record.ts";
import { inSection } from "./record.ts";
import { markOut, NOTED, type Reservation, readerState, storageFor } from "./state.ts";

/** Every write to the record is billed by its size, so beyond this the queue is cheaper. */
const MOST_BYTES = 1024;

export function bundleOf({ seq, entry }: Inline): Bundle {
  return { seq, at: 0, bytes: bytesOf([entry]), entries: [entry] };
}

/** Whether the lane holds nothing, but perhaps an inline entry that has been answered, and nobody is at work on it. */
function isVacant(lane: Lane): boolean {
  const { inline, out, deferred, done } = lane;
  if (mayBeQueued(lane) || lane.shelved || lane.behind || lane.starved || lane.lease || lane.sweep)
    return false;
  return out.size + deferred.size === 0 && (!inline || done.has(inline.entry.id));
}

/** Whether an answered inline entry is all that the lane holds. */
export function holdsOnlySpentInline(lane: Lane): boolean {
  return lane.inline !== undefined && isVacant(lane);
}

export function fitsInline(record: MailboxRecord, lane: LaneName, entries: readonly Entry[]): boolean {
  const isSmall = entries.length === 1 && bytesOf(entries) <= MOST_BYTES;
  return isSmall && readerState(record) === "receiving" && !record.discarded && isVacant(record[lane]);
}

/** Makes `inline`, or nothing, all that a vacant lane holds. It fails if the record has changed since it was read. */
function holdOnly(settings: Settings, record: MailboxRecord, lane: LaneName, inline?: Inline): Transition {
  return together(
    provided(is("changes", record.changes), is("generation", record.generation)),
    recounting(settings, record, lane, inline ? [inline.entry] : []),
    inSection(lane, { set: { inline, done: undefined, sweepAt: inline?.entry.expiresAt } }),
  );
}

/** The one entry takes the lane's next number, which is never queued, and is out at once. */
export function storeInline(
  settings: Settings,
  record: MailboxRecord,
  reservation: Omit<Reservation, "path">,
): Transition {
  const { lane, entries, now } = reservation;
  const seq = (record[lane].reserved ?? 0) + 1;
  return together(
    NOTED,
    storageFor(record, reservation),
    holdOnly(settings, record, lane, entries[0] && { seq, entry: entries[0] }),
    inSection(lane, { set: { reserved: seq, taken: seq } }),
    markOut(record, lane, entries, now),
  );
}

/** Empties a lane for which `holdsOnlySpentInline` is true. */
export function dropSpentInline(settings: Settings, record: MailboxRecord, lane: LaneName): Transition {
  return together(NOTED, holdOnly(settings, record, lane));
}

/** The lease holder has erased the inline entry. */
export function eraseInline(lane: LaneName): Transition {
  return inSection(lane, { set: { inline: undefined } });
}

/** Whoever stored the inline entry may have died before its post, so it is unread again. */
export function recallInline(lane: LaneName, { entry: { id } }: Inline): Transition {
  return together(
    NOTED,
    inSection(lane, { set: { behind: true }, exclude: { out: [id] } }, [["out", "has", id]]),
  );
}
