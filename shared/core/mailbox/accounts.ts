/** The counters in a record that say how much is held, in all and by sender. No I/O. */

import type { Settings } from "../settings.ts";
import type { Transition } from "../transition.ts";
import { groupBy } from "../values/lists.ts";
import type { Entry } from "./bundle.ts";
import { largestShares, loadOf } from "./quota.ts";
import { inSection, type Load, type MailboxRecord, type Section, shareAttribute } from "./record.ts";

type Counters = Record<string, number | undefined>;

function sharesIn(entries: readonly Entry[]): [string, Load][] {
  const bySender = [...groupBy(entries, ({ sender }) => sender)];
  return bySender.flatMap(([sender, own]): [string, Load][] => (sender ? [[sender, loadOf(own)]] : []));
}

function countersOf(shares: Iterable<readonly [string, Partial<Load>]>): Counters {
  const counters: Counters = {};
  for (const [sender, { count, bytes }] of shares) {
    counters[shareAttribute("count", sender)] = count;
    counters[shareAttribute("bytes", sender)] = bytes;
  }
  return counters;
}

function withoutShares(senders: Iterable<string>): Counters {
  return countersOf([...senders].map((sender) => [sender, {}]));
}

/** Counts entries in or out of a section. A sender who is new to a full list displaces the smallest. */
export function accounting(
  settings: Settings,
  record: MailboxRecord,
  section: Section,
  movement: { readonly added: readonly Entry[] } | { readonly removed: readonly Entry[] },
): Transition {
  const { shares } = record[section];
  if ("removed" in movement) {
    const negated = ({ count, bytes }: Load): Load => ({ count: -count, bytes: -bytes });
    const tracked = sharesIn(movement.removed).filter(([sender]) => shares.has(sender));
    const add = {
      ...negated(loadOf(movement.removed)),
      ...countersOf(tracked.map(([sender, load]) => [sender, negated(load)])),
    };
    return inSection(section, movement.removed.length > 0 ? { add } : {});
  }
  const adding = largestShares(settings, sharesIn(movement.added));
  const others = [...shares].filter(([sender]) => !adding.has(sender));
  const kept = largestShares(settings, others, adding.size);
  const displaced = others.map(([sender]) => sender).filter((sender) => !kept.has(sender));
  const add = { ...loadOf(movement.added), ...countersOf(adding) };
  return inSection(section, movement.added.length > 0 ? { add, set: withoutShares(displaced) } : {});
}

/** Sets a section's counters from all the entries that it holds. */
export function recounting(
  settings: Settings,
  record: MailboxRecord,
  section: Section,
  entries: readonly Entry[],
): Transition {
  const { count, bytes } = loadOf(entries);
  const set = {
    count: count || undefined,
    bytes: bytes || undefined,
    ...withoutShares(record[section].shares.keys()),
    ...countersOf(largestShares(settings, sharesIn(entries))),
  };
  return inSection(section, { set });
}
