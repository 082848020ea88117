/** How much a lane may hold, and how much of it a reader may have at once. No I/O. */

import type { Settings, Tuning } from "../settings.ts";
import { digest } from "../values/digest.ts";
import { sum } from "../values/lists.ts";
import { bytesOf, type Entry } from "./bundle.ts";
import type { LaneName, Load, MailboxRecord, Occupancy } from "./record.ts";

/** A record names only this many senders, so that it stays small however many there are. */
const TRACKED_SENDERS = 8;
/** The reserve is this fraction of the limit, and one sender may use the same fraction of the reserve. */
const RESERVE = 0.1;

export const NO_LOAD: Load = { count: 0, bytes: 0 };

export function loadOf(entries: readonly Entry[]): Load {
  return { count: entries.length, bytes: bytesOf(entries) };
}

export function plus(a: Load, b: Load): Load {
  return { count: a.count + b.count, bytes: a.bytes + b.bytes };
}

export function isWithin(load: Load, limit: Load): boolean {
  return load.count <= limit.count && load.bytes <= limit.bytes;
}

/** The short name under which a sender's share is kept. */
export function senderTag(name: string): string {
  return digest(name).slice(0, 8);
}

export function limitOf({ mailboxMessages, mailboxBytes }: Settings): Load {
  return { count: mailboxMessages, bytes: mailboxBytes };
}

function fractionOf({ count, bytes }: Load): Load {
  return { count: Math.ceil(count * RESERVE), bytes: Math.ceil(bytes * RESERVE) };
}

/**
 * The most that may be held once `sender` has added `load`. That is normally the limit. If another sender holds more
 * than a tenth of it, senders who hold little may go a tenth above it, so that one flood cannot shut them out.
 */
export function ceilingFor(settings: Settings, { shares }: Occupancy, sender: string, load: Load): Load {
  const limit = limitOf(settings);
  const reserve = fractionOf(limit);
  const own = plus(shares.get(sender) ?? NO_LOAD, load);
  const holdsLittle = own.count === 1 || isWithin(own, fractionOf(reserve));
  const anotherHoldsMuch = [...shares].some(
    ([other, share]) => other !== sender && !isWithin(share, reserve),
  );
  return holdsLittle && anotherHoldsMuch ? plus(limit, reserve) : limit;
}

/** Parked entries take no room in a lane, but have a limit of the same size. */
export function hasRoom(
  settings: Settings,
  record: MailboxRecord,
  lane: LaneName,
  sender: string,
  load: Load,
): boolean {
  return [record[lane], record.parked].every((held) =>
    isWithin(plus(held, load), ceilingFor(settings, held, sender, load)),
  );
}

/** The senders whose shares a record keeps: the largest. */
export function largestShares(
  settings: Settings,
  shares: Iterable<readonly [string, Load]>,
  spare = 0,
): Map<string, Load> {
  const limit = limitOf(settings);
  const weight = ({ count, bytes }: Load): number => Math.max(count / limit.count, bytes / limit.bytes);
  const ranked = [...shares]
    .filter(([, { count }]) => count > 0)
    .sort(([, a], [, b]) => weight(b) - weight(a));
  return new Map(ranked.slice(0, Math.max(0, TRACKED_SENDERS - spare)));
}

/**
 * The most that may already be out if `entries` are to be handed out too. An entry may go while the window is not yet
 * full, so the last one can exceed the window's bytes.
 */
export function mostOutBefore({ windowEntries, windowBytes }: Tuning, entries: readonly Entry[]): Load {
  return {
    count: windowEntries - entries.length,
    bytes: windowBytes - 1 - sum(entries.slice(0, -1), (entry) => bytesOf([entry])),
  };
}

/** As many of `entries`, from the first, as fit the window on top of `out`. */
export function withinWindow(tuning: Tuning, out: Load, entries: readonly Entry[]): Entry[] {
  const hand: Entry[] = [];
  let load = out;
  for (const entry of entries) {
    if (!isWithin(load, mostOutBefore(tuning, [entry]))) break;
    hand.push(entry);
    load = plus(load, loadOf([entry]));
  }
  return hand;
}
