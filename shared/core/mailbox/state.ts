/**
 * A mailbox's states and transitions. A transition is one conditional write to the record, given as a value, so there is
 * no I/O here. Those of inline entries are in `inline.ts`, and those of groups in `group.ts`.
 */

import { DAY } from "../limits.ts";
import type { Settings } from "../settings.ts";
import { atMost, type Change, type Condition, is } from "../table.ts";
import { provided, setting, type Transition, together } from "../transition.ts";
import { accounting, recounting } from "./accounts.ts";
import { ANY_TURN, type Bundle, type Entry } from "./bundle.ts";
import { type Ledger, mayBeQueued } from "./ledger.ts";
import { loadOf, mostOutBefore } from "./quota.ts";
import {
  inSection,
  LANES,
  type Lane,
  type LaneName,
  type Load,
  type MailboxRecord,
  type Reader,
  type Retired,
  type Sweep,
} from "./record.ts";

// States

export type ReaderState =
  | "absent"
  /** It is sent entries as they come, up to its window. */
  | "receiving"
  /** It reads on request, and has no request open. */
  | "idle"
  /** It has asked for the next entry, and there is none yet. */
  | "waiting"
  /** The answer to its request has been decided, and may not have been posted. */
  | "answering";

export function readerState({ reader, wait, answering }: MailboxRecord): ReaderState {
  if (!reader) return "absent";
  if (reader.mode === "push") return "receiving";
  if (wait) return "waiting";
  return answering === undefined ? "idle" : "answering";
}

export type LaneState =
  /** Nothing is stored. */
  | "empty"
  /** Every entry has been answered, and some are still stored. */
  | "answered"
  /** Every entry has been handed out, and some are unanswered. */
  | "caught-up"
  /** Some entry may not have been handed out. */
  | "behind";

export function laneState(lane: Lane): LaneState {
  if (lane.behind) return "behind";
  if (lane.out.size > 0) return "caught-up";
  return isStocked(lane) ? "answered" : "empty";
}

/** Whether anything may be stored, answered or not. */
export function isStocked(lane: Lane): boolean {
  return mayBeQueued(lane) || Boolean(lane.shelved ?? lane.inline);
}

export type EntryState =
  | "unread"
  | "out"
  /** The reader has said "not now", so the pump will park it. */
  | "deferred"
  /** An operator has given it up, so the pump will have its sender told. */
  | "purged"
  | "expired"
  | "done";

export function entryState(
  record: MailboxRecord,
  name: LaneName,
  { seq }: Bundle,
  { id, expiresAt = Infinity, turn }: Entry,
  now: number,
): EntryState {
  const lane = record[name];
  if (lane.done.has(id)) return "done";
  const isTurnOver =
    turn !== undefined && ((turn !== ANY_TURN && turn !== lane.turn) || lane.deferred.has(id));
  const isPastDeadline = expiresAt <= Math.max(now, lane.expiredThrough ?? 0);
  if (record.discarded || isPastDeadline || isTurnOver) return "expired";
  if (seq <= (lane.purgedThrough ?? 0)) return "purged";
  if (lane.deferred.has(id)) return "deferred";
  return lane.out.has(id) ? "out" : "unread";
}

export function hasUnanswered(lane: Lane): boolean {
  const state = laneState(lane);
  return state === "behind" || state === "caught-up";
}

export function isUnattended(record: MailboxRecord): boolean {
  return !record.reader && !record.discarded && LANES.some((name) => hasUnanswered(record[name]));
}

export function isSweepDue({ sweep, sweepAt = Infinity }: Lane, now: number): boolean {
  return sweep !== undefined || sweepAt <= now;
}

/** Whether the sweep that a purge made due has yet to end. */
export function isPurging({ purgedAt = -1, sweep, sweepAt = Infinity }: Lane): boolean {
  return Math.min(sweep?.dueAt ?? Infinity, sweepAt) <= purgedAt;
}

/** How many more entries the reader should be sent now. */
export function demandOf({ tuning }: Settings, record: MailboxRecord, lane: LaneName): number {
  const state = readerState(record);
  if (state === "receiving") return Math.max(0, tuning.windowEntries - record[lane].out.size);
  return state === "waiting" ? 1 : 0;
}

// Parts that transitions share

/** Raises `changes`, so that a running pump or alarm fails its last write and looks at the record again. */
export const NOTED: Transition = { change: { add: { changes: 1 } }, when: [] };

/** The time of a transition, and a fresh value for the lane's `turn` in case the transition needs one. */
export interface Moment {
  readonly now: number;
  readonly turn: string;
}

/** Whatever is out becomes unread, and so is handed out again. */
export function takeBack(lane: LaneName, { now, turn }: Moment): Transition {
  return inSection(lane, { set: { out: undefined, behind: true, turn, activeAt: now, bookmark: undefined } });
}

/** The entries become out. For a pull reader they are the answer to its request. */
export function markOut(
  record: MailboxRecord,
  lane: LaneName,
  entries: readonly Entry[],
  now: number,
): Transition {
  const answer = record.reader?.mode === "pull" && { wait: undefined, answering: now };
  return together(
    { change: { set: { ...answer } }, when: [is("epoch", record.epoch), is("wait", record.wait)] },
    inSection(lane, {
      set: { ...(record[lane].out.size === 0 && { activeAt: now }) },
      include: { out: entries.map(({ id }) => id) },
    }),
  );
}

/** Records that the pump skips what has expired by `now`. A Lambda with a slower clock would hand it out late. */
function passOverExpired(record: MailboxRecord, lane: LaneName, now: number): Transition {
  return inSection(lane, { set: { expiredThrough: Math.max(now, record[lane].expiredThrough ?? 0) } });
}

// The alarm

/** A timer has just been armed for `due`. */
export function setAlarm(due: number): Transition {
  return setting({ alarmAt: due });
}

/** The write relies on the pending alarm, and fails if that has been moved past `due`. */
export function relyOnAlarm(due: number): Transition {
  return provided(["alarmAt", "<=", due]);
}

/** The running alarm names its successor at `due`, unless a sender has armed another meanwhile. */
export function ringAgain({ alarmAt }: MailboxRecord, due: number): Transition {
  return { change: { set: { alarmAt: due } }, when: [is("alarmAt", alarmAt)] };
}

/** Nothing has happened to the mailbox since `record` was read. */
export function undisturbed({ changes, alarmAt }: MailboxRecord): Condition {
  // `changes` restarts when a record is deleted and made anew, so `alarmAt` is compared too.
  return [is("changes", changes), is("alarmAt", alarmAt)];
}

/** Nothing is left to do before `due`. */
export function rest(record: MailboxRecord, due: number): Transition {
  return { change: { set: { alarmAt: due, restUntil: due } }, when: undisturbed(record) };
}

// Holding

/** SQS forgets after 14 days. Counted from the start of the day, this leaves two or more to spare. */
const SHELVE_AFTER_MS = 12 * DAY;

export interface Reservation {
  readonly lane: LaneName;
  readonly entries: readonly Entry[];
  readonly now: number;
  /** The mailbox's name, and the generation to begin if it has no storage. */
  readonly name: string;
  readonly generation: string;
  /** The most that the lane may hold afterwards. Without it there is no limit. */
  readonly ceiling?: Load;
  readonly path:
    | "direct"
    | "queued"
    /** An earlier try may have marked the entries as out, and died before its post. */
    | "repeat"
    /** Like `repeat`, but it fails if anyone has reserved since `record` was read, as that may be the earlier try. */
    | "first-repeat";
}

/** Takes the next number in a lane, and counts the entries toward its quota. */
export function reserve(settings: Settings, record: MailboxRecord, reservation: Reservation): Transition {
  const { lane, entries, now, ceiling } = reservation;
  const { count, bytes } = loadOf(entries);
  const room = ceiling
    ? [atMost("count", ceiling.count - count), atMost("bytes", ceiling.bytes - bytes)]
    : [];
  return together(
    NOTED,
    storageFor(record, reservation),
    inSection(lane, { add: { reserved: 1 }, set: record[lane].out.size > 0 ? {} : { activeAt: now } }, room),
    accounting(settings, record, lane, { added: entries }),
    sweepBy(record, lane, Math.min(entries[0]?.expiresAt ?? Infinity, now - (now % DAY) + SHELVE_AFTER_MS)),
    markForPath(settings, record, reservation),
  );
}

/** The mailbox keeps its storage, or begins to have some. */
export function storageFor(
  record: MailboxRecord,
  { generation, name }: Pick<Reservation, "generation" | "name">,
): Transition {
  return record.generation
    ? provided(["generation", "present"])
    : { change: { set: { ttl: undefined }, setIfAbsent: { generation, name } }, when: [] };
}

function markForPath({ tuning }: Settings, record: MailboxRecord, reservation: Reservation): Transition {
  const { lane, entries, now, path } = reservation;
  if (path === "direct") {
    // Answered entries count too until they are cleared, because the record does not know their sizes.
    const most = mostOutBefore(tuning, entries);
    const window = record.wait ? [] : [atMost("out", most.count, "size<="), atMost("bytes", most.bytes)];
    return together(
      markOut(record, lane, entries, now),
      inSection(lane, {}, [["behind", "absent"], ...window]),
    );
  }
  const set = entries.length > 0 ? { behind: true } : {};
  if (path === "queued") return inSection(lane, { set });
  const first = path === "first-repeat" ? [is("reserved", record[lane].reserved)] : [];
  return inSection(lane, { set, exclude: { out: entries.map(({ id }) => id) } }, first);
}

/** Brings the lane's next sweep forward to `due`, and never puts it off. */
function sweepBy(record: MailboxRecord, lane: LaneName, due: number): Transition {
  const { sweepAt = due } = record[lane];
  return sweepAt > due
    ? inSection(lane, { set: { sweepAt: due } }, [["sweepAt", ">", due]])
    : inSection(lane, { setIfAbsent: { sweepAt: due } }, [atMost("sweepAt", due)]);
}

/** The entries being reserved could go to another mailbox's reader instead. */
export function markTransferable(transferableAt: number): Transition {
  return setting({ transferableAt });
}

/** Everything that could be transferred has been, unless more has come since `record` was read. */
export function endTransfer({ main }: MailboxRecord): Transition {
  return { change: { set: { transferableAt: undefined } }, when: [is("reserved", main.reserved)] };
}

// Readers

export interface Attachment {
  readonly name: string;
  /** A group has no single connection. */
  readonly connection?: string;
  readonly epoch: string;
  readonly reader: Reader;
  readonly fruitlessVisits?: number;
}

/**
 * A new reader replaces the one that `seen` shows, or with `anyone` whoever is there. It gets back all that is
 * out, and breaks the leases so that its pumps can start at once. `ttl` is for a record without storage.
 */
export function attach(
  seen: MailboxRecord,
  { name, connection, epoch, reader, fruitlessVisits }: Attachment,
  { now, ttl, replaces }: { now: number; ttl: number; replaces: "seen" | "anyone" },
): Transition {
  const set = {
    name,
    connection,
    epoch,
    reader,
    fruitlessVisits,
    wait: undefined,
    answering: undefined,
    dismissed: undefined,
    members: undefined,
    sharers: undefined,
    ...(!seen.generation && !seen.retired && { ttl }),
  };
  const holder = replaces === "seen" ? [is("epoch", seen.epoch)] : [];
  const lanes = LANES.filter((lane) => lane === "main" || seen[lane].reserved).map((lane) =>
    inSection(lane, { set: { turn: epoch, lease: undefined, replays: undefined } }),
  );
  return together(
    handBack(seen, now),
    { change: { set }, when: [is("generation", seen.generation), ...holder] },
    ...lanes,
  );
}

/** All that is out becomes unread, so that a new reader is sent it too. */
export function handBack(seen: MailboxRecord, now: number): Transition {
  const lanes = LANES.map((lane) =>
    seen[lane].out.size > 0
      ? inSection(lane, {
          set: { out: undefined, behind: true, activeAt: now, replays: undefined, bookmark: undefined },
        })
      : inSection(lane, {}, [["out", "absent"]]),
  );
  return together(NOTED, ...lanes);
}

/** The reader of `epoch` gives back all that it was handed and has not answered. */
export function giveBack(seen: MailboxRecord, epoch: string, now: number): Transition {
  return together(handBack(seen, now), provided(is("epoch", epoch)));
}

/** The record holds nothing but the reader of `epoch`, and so can be deleted when that reader leaves. */
export function onlyHasReader(epoch: string): Condition {
  return [is("epoch", epoch), ["generation", "absent"], ["retired", "absent"]];
}

/** The reader of `epoch` leaves. What it has not answered stays out, so that a late answer still counts. */
export function detach(epoch: string): Transition {
  const set = { epoch: undefined, reader: undefined, wait: undefined, answering: undefined };
  return together(NOTED, { change: { set }, when: [is("epoch", epoch)] });
}

/** The reader of `epoch` is about to be removed, and may start no further wait. */
export function dismiss(epoch: string): Transition {
  return { change: { set: { dismissed: true } }, when: [is("epoch", epoch)] };
}

/** Unread entries become out, as the lease holder has decided from `record`. */
export function handOut(
  record: MailboxRecord,
  lane: LaneName,
  entries: readonly Entry[],
  now: number,
): Transition {
  return together(
    markOut(record, lane, entries, now),
    passOverExpired(record, lane, now),
    inSection(lane, {}, [is("turn", record[lane].turn)]),
    provided(is("answering", record.answering)),
  );
}

/** The reader of `epoch` has been handed all that is to be read in the bundles up to `seq`. */
export function setBookmark(lane: LaneName, epoch: string, seq: number): Transition {
  return inSection(lane, { set: { bookmark: { epoch, seq } } });
}

/** A pump has read from the bookmark to the end of the lane, and found nothing unread. */
export function catchUp(record: MailboxRecord, lane: LaneName, now: number): Transition {
  return together(inSection(lane, { set: { behind: undefined } }), passOverExpired(record, lane, now));
}

/** The entries could not be posted after all. `record` is from before they were handed out at `since`. */
export function undoHandOut(
  { epoch, wait }: MailboxRecord,
  lane: LaneName,
  entries: readonly Entry[],
  since: number,
): Transition {
  return together(
    NOTED,
    inSection(lane, {
      set: { behind: true, bookmark: undefined },
      exclude: { out: entries.map(({ id }) => id) },
    }),
    wait ? together(confirmAnswer(epoch, since), setting({ wait })) : provided(is("epoch", epoch)),
  );
}

export type Verdict = "done" | "deferred";

/** Who answers. In a group any connection with a member's identity may, so the write needs no read before it. */
export interface Answerer {
  readonly connection: string;
  readonly identity?: string;
}

export function mayAnswer(record: MailboxRecord, { connection, identity = "" }: Answerer): boolean {
  return record.connection === connection || Boolean(record.sharers?.has(identity));
}

/** Entries that are out to the answerer are answered, which frees their places in the window. */
export function answer(
  lane: LaneName,
  { connection, identity = connection }: Answerer,
  ids: readonly string[],
  verdict: Verdict,
  now: number,
): Transition {
  const change = {
    set: { activeAt: now, replays: undefined },
    exclude: { out: ids },
    include: { [verdict]: ids },
  };
  const stillOut: Condition = ids.map((id) => ["out", "has", id]);
  const isTheirs = provided({ any: [is("connection", connection), ["sharers", "has", identity]] });
  return together(
    NOTED,
    inSection(lane, change, stillOut),
    isTheirs,
    setting({ fruitlessVisits: undefined }),
  );
}

/** A push reader has answered nothing for too long, so what is out is sent again. */
export function replay(record: MailboxRecord, lane: LaneName, moment: Moment): Transition {
  const stillStalled = inSection(lane, { add: { replays: 1 } }, [is("activeAt", record[lane].activeAt)]);
  return together(NOTED, takeBack(lane, moment), stillStalled);
}

// Pull readers

/** An idle reader begins to wait. */
export function startWait({ epoch, lastWait }: MailboxRecord, wait: string): Transition {
  return together(NOTED, {
    change: { set: { wait, lastWait: wait, waitBeforeLast: lastWait } },
    when: [is("epoch", epoch), is("lastWait", lastWait), ["answering", "absent"], ["dismissed", "absent"]],
  });
}

/** A wait is to be answered with nothing, unless an entry has answered it. */
export function endWait(wait: string, now: number): Transition {
  return { change: { set: { wait: undefined, answering: now } }, when: [is("wait", wait)] };
}

/** The answer that was decided at `since` is no longer under way. */
export function confirmAnswer(epoch: string | undefined, since: number): Transition {
  return { change: { set: { answering: undefined } }, when: [is("epoch", epoch), is("answering", since)] };
}

/** The answer that `record` shows as under way may never have been posted, so its entries are unread again. */
export function withdrawAnswer({ epoch, answering = 0 }: MailboxRecord, moment: Moment): Transition {
  return together(NOTED, confirmAnswer(epoch, answering), takeBack("main", moment));
}

// The lease, and what its holder does

/** Takes the lease if it is free. Either way `changes` rises, so a present holder does the asker's work as well. */
export function requestLease(lane: LaneName, lease: string): Transition {
  return together(NOTED, inSection(lane, { setIfAbsent: { lease } }), provided(["generation", "present"]));
}

/** The lease that `record` shows is renewed, seized or, without a `next`, let go. */
export function passLease(record: MailboxRecord, lane: LaneName, next: string | undefined): Transition {
  return inSection(lane, { set: { lease: next } }, [is("lease", record[lane].lease)]);
}

/** Bundles have left the queue, and with `toShelf` some of them are on the shelf. */
export function dequeue(lane: LaneName, { taken, gaps }: Ledger, toShelf: boolean): Transition {
  return inSection(lane, { set: { taken, gaps, ...(toShelf && { shelved: true }) } });
}

/** Entries are no longer stored in the lane. */
export function erase(
  settings: Settings,
  record: MailboxRecord,
  lane: LaneName,
  entries: readonly Entry[],
): Transition {
  const among = (set: ReadonlySet<string>): string[] =>
    entries.map(({ id }) => id).filter((id) => set.has(id));
  const { out, deferred, done } = record[lane];
  return together(
    accounting(settings, record, lane, { removed: entries }),
    inSection(lane, { exclude: { out: among(out), deferred: among(deferred), done: among(done) } }),
  );
}

/** Deferred or purged entries have been dealt with. `keepUntil` is given if their senders are still to be told. */
export function dispose(
  settings: Settings,
  record: MailboxRecord,
  lane: LaneName,
  { parked, purged, keepUntil }: { parked: readonly Entry[]; purged: readonly Entry[]; keepUntil?: number },
): Transition {
  const ids = [...parked, ...purged].map(({ id }) => id);
  return together(
    inSection(lane, { exclude: { out: ids, deferred: ids }, include: { done: ids } }),
    accounting(settings, record, "parked", { added: parked }),
    keepUntil !== undefined && setting({ keepUntil }),
  );
}

/** The storage is not given up before `until`. */
export function keepStorage(until: number): Transition {
  return together(NOTED, { change: { set: { keepUntil: until } }, when: [["generation", "present"]] });
}

/** Parked entries have gone back into the lane, or have been deleted. */
export function unpark(settings: Settings, record: MailboxRecord, entries: readonly Entry[]): Transition {
  return together(
    accounting(settings, record, "parked", { removed: entries }),
    provided(["generation", "present"]),
  );
}

/** `entries` are all that is parked, unless something has been parked since `record` was read. */
export function recountParked(
  settings: Settings,
  record: MailboxRecord,
  entries: readonly Entry[],
): Transition {
  return together(recounting(settings, record, "parked", entries), provided(is("changes", record.changes)));
}

/** What a pump has seen of its lane. */
export interface Findings {
  /** The ledger expects more than the queue gave. */
  readonly starved: boolean;
  /** An entry is unread. In a lane that was caught up, that is a repeat of an entry that has been erased. */
  readonly hasUnread: boolean;
  /** Everything that the lane holds, if the pump has seen it all, and when it last looked. */
  readonly whole?: { readonly entries: readonly Entry[]; readonly at: number };
}

/**
 * A pump has done all that `seen` called for. If it has seen the whole lane, it also sets right whatever
 * crashes have left behind in the record.
 */
export function finishPump(
  settings: Settings,
  seen: MailboxRecord,
  lane: LaneName,
  { starved, hasUnread, whole }: Findings,
): Transition {
  const finished = together(
    inSection(lane, { set: { starved: starved || undefined, ...(hasUnread && { behind: true }) } }),
    provided(is("changes", seen.changes)),
  );
  if (!whole) return finished;
  const { entries, at } = whole;
  const stored = new Set(entries.map(({ id }) => id));
  const strays = (ids: ReadonlySet<string>): string[] => [...ids].filter((id) => !stored.has(id));
  const { out, deferred, done } = seen[lane];
  const change: Change = {
    set: {
      shelved: entries.length > 0 || undefined,
      sweepAt: earliestExpiry(entries),
      ...(!hasUnread && { behind: undefined }),
    },
    exclude: { out: strays(out), deferred: strays(deferred), done: strays(done) },
  };
  return together(
    finished,
    inSection(lane, change),
    passOverExpired(seen, lane, at),
    recounting(settings, seen, lane, entries),
  );
}

export function earliestExpiry(entries: readonly Entry[], known = Infinity): number | undefined {
  const earliest = entries.reduce((soonest, { expiresAt = Infinity }) => Math.min(soonest, expiresAt), known);
  return earliest === Infinity ? undefined : earliest;
}

// Sweeps

/** A sweep takes on all that is reserved now. Whatever comes later sets a `sweepAt` of its own. */
export function beginSweep(record: MailboxRecord, lane: LaneName): Transition {
  const { sweepAt: dueAt = 0, reserved } = record[lane];
  const sweep: Sweep = { dueAt, through: reserved ?? 0 };
  return inSection(lane, { set: { sweep, sweepAt: undefined } }, [is("reserved", reserved)]);
}

export function advanceSweep(lane: LaneName, sweep: Sweep): Transition {
  return inSection(lane, { set: { sweep } });
}

export function endSweep(record: MailboxRecord, lane: LaneName, nextExpiry: number | undefined): Transition {
  return together(
    inSection(lane, { set: { sweep: undefined } }),
    nextExpiry !== undefined && sweepBy(record, lane, nextExpiry),
  );
}

// Giving up

/** An operator gives up the bundles of one generation, up to a number in each lane. */
export function purge(
  generation: string,
  through: Readonly<Record<LaneName, number>>,
  now: number,
): Transition {
  const lanes = LANES.filter((lane) => through[lane] > 0).map((lane) =>
    inSection(lane, { set: { purgedThrough: through[lane], purgedAt: now, sweepAt: now } }, [
      atMost("purgedThrough", through[lane]),
    ]),
  );
  return together(NOTED, provided(is("generation", generation)), ...lanes);
}

/** Nobody will ever read the mailbox, so every entry counts as expired. */
export function discard(now: number): Transition {
  const set = { discarded: true, sweepAt: now };
  return together(NOTED, { change: { set }, when: [["generation", "present"]] });
}

/** A mailbox that has long been empty gives up its storage, which is then to be deleted. */
export function retire(settings: Settings, record: MailboxRecord, retired: Retired): Transition {
  const set = { retired, generation: undefined, founder: undefined, keepUntil: undefined };
  return together({ change: { set }, when: undisturbed(record) }, recounting(settings, record, "parked", []));
}

/** `retired` is what remains to be deleted of the storage that was given up, if anything does. */
export function advanceRetirement(retired: Retired | undefined): Transition {
  return { change: { set: { retired } }, when: [["retired", "present"]] };
}

/** A record without storage gets no further alarm. It stays until `ttl`, because it names the reader. */
export function keepForReader(record: MailboxRecord, ttl: number): Transition {
  return { change: { set: { alarmAt: undefined, ttl } }, when: undisturbed(record) };
}
