/** What an entry should now show, and what has to follow from that, as one conditional write. No I/O. */

import { MINUTE, OVER_AFTER_MS } from "../../../core/limits.ts";
import { is, ttlAt } from "../../../core/table.ts";
import { provided, setting, type Transition, together } from "../../../core/transition.ts";
import type { Sighting } from "./attachments.ts";
import { GRACE_MS, KEPT_FOR_MS, type PresenceRecord, type PublishedEntry } from "./record.ts";

/** With the grace and a late timer, a socket that has closed without a word still shows within five minutes. */
const CHECK_EVERY_MS = 4 * MINUTE;

export interface Publication {
  readonly publisher: string;
  readonly published: PublishedEntry;
  readonly publishedBy: string;
}

export interface Situation extends Sighting {
  readonly now: number;
  readonly publication?: Publication;
}

export interface Step {
  readonly transition: Transition;
  /** A timer to arm before the write. */
  readonly checkAt?: number;
  /** Whoever makes the write has to tell the subscribers. */
  readonly announces?: boolean;
}

function graceEnd({ leftAt = -Infinity }: Situation): number {
  return leftAt + GRACE_MS;
}

function isOnline(situation: Situation): boolean {
  return situation.isAttached || situation.now < graceEnd(situation);
}

function hasChanged(record: PresenceRecord, situation: Situation): boolean {
  if (situation.publication) return true;
  return isOnline(situation) ? !record.online : Boolean(record.online) || record.lastSeen !== record.seenAt;
}

/** When subscribers next need the entry to be looked at. One that is offline waits for an attach instead. */
function nextCheck(situation: Situation, announceAt = Infinity): number {
  if (situation.isAttached) return Math.min(announceAt, situation.now + CHECK_EVERY_MS);
  return Math.min(announceAt, isOnline(situation) ? graceEnd(situation) : Infinity);
}

/** Whether the timer that the record names is still to come, and comes by `due`. */
function isCovered({ checkAt }: PresenceRecord, due: number, now: number): boolean {
  return checkAt === undefined ? due === Infinity : now < checkAt && checkAt <= due;
}

/** Whether there is nothing to write, whoever subscribes. */
export function isUpToDate(record: PresenceRecord, situation: Situation): boolean {
  if (hasChanged(record, situation)) return false;
  if (!record.subscribed) return true;
  const { now } = situation;
  const { announceAt = Infinity } = record;
  return announceAt > now && isCovered(record, nextCheck(situation, announceAt), now);
}

/** The change of the entry itself, provided that nobody else has made one or moved its timer. */
function show(record: PresenceRecord, situation: Situation): Transition {
  const { now, isAttached, leftAt, publication } = situation;
  const online = isOnline(situation);
  const lastUpdate = Math.max(now, (record.lastUpdate ?? 0) + 1);
  return together(
    provided(is("lastUpdate", record.lastUpdate), is("checkAt", record.checkAt)),
    publication
      ? setting({ ...publication, ttl: ttlAt(now + KEPT_FOR_MS) })
      : provided(["publisher", "present"]),
    isAttached && setting({ seenAt: now }),
    !online && provided(is("moves", record.moves), is("leftAt", leftAt)),
    hasChanged(record, situation) && setting({ online, lastSeen: record.seenAt, lastUpdate }),
  );
}

/** With no subscriber there is nobody to tell and no timer, provided that none has come meanwhile. */
export function stepAlone(record: PresenceRecord, situation: Situation): Step {
  const idle = {
    subscribed: undefined,
    subscriptions: undefined,
    checkAt: undefined,
    announceAt: undefined,
    announcedThrough: undefined,
  };
  return {
    transition: together(
      show(record, situation),
      setting(idle),
      provided(is("subscribed", record.subscribed)),
    ),
  };
}

/** Announces a change, or one whose announcement was left unfinished. A timer does it again if this handler dies. */
export function stepForSubscribers(record: PresenceRecord, situation: Situation): Step {
  const { now } = situation;
  const isNews = hasChanged(record, situation);
  const announces = isNews || (record.announceAt ?? Infinity) <= now;
  const announceAt = announces ? now + OVER_AFTER_MS : record.announceAt;
  const due = nextCheck(situation, announceAt);
  const needsTimer = !isCovered(record, due, now);
  const checkAt = needsTimer && due < Infinity ? due : undefined;
  const transition = together(
    show(record, situation),
    announces && setting({ announceAt }),
    isNews && setting({ announcedThrough: undefined }),
    needsTimer && setting({ checkAt }),
  );
  return { transition, checkAt, announces };
}
