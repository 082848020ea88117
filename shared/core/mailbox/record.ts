/** The table item that describes a mailbox, and how its attributes are laid out. */

import type { Instance } from "../connection/session.ts";
import { keyKind } from "../keys.ts";
import type { Api } from "../ports.ts";
import type { Change, Clause, Condition, Stored } from "../table.ts";
import type { Transition } from "../transition.ts";
import type { Entry } from "./bundle.ts";
import type { Ledger } from "./ledger.ts";

export interface Reader {
  /** A reader on a socket has an `api`. One inside a handler has none. */
  readonly api?: Api;
  /** When its handler's time or its access runs out. */
  readonly until?: number;
  /** A push reader is sent whatever comes, and a pull reader gets what it asks for. */
  readonly mode: "push" | "pull";
  /** The reader's own name for its attachment. */
  readonly ref: string;
  readonly batch?: boolean;
  readonly instance?: Instance;
}

export interface Load {
  readonly count: number;
  readonly bytes: number;
}

/** What counts against a limit. A crash can leave it too high, until a pump next sees the whole lane. */
export interface Occupancy extends Load {
  /** The parts that belong to the largest senders, by their tags. */
  readonly shares: ReadonlyMap<string, Load>;
}

/** How far a sweep has come, so that the next invocation can go on from there. */
export interface Sweep {
  readonly dueAt: number;
  /** The bundles up to this number have to leave the queue. */
  readonly through: number;
  /** The last shelf item that has been looked at. */
  readonly after?: string;
  /** The earliest expiry among the entries that stay. */
  readonly nextExpiry?: number;
}

/** An entry that is stored in the record, ahead of all that is shelved or queued. */
export interface Inline {
  readonly seq: number;
  readonly entry: Entry;
  /** Only earlier releases wrote this. It says that the entry may be repeated and has no mark yet. */
  readonly unmarked?: string;
}

/** Entries that somebody is waiting for go into the priority lane, so that no backlog holds them up. */
export const LANES = ["main", "priority"] as const;

export type LaneName = (typeof LANES)[number];

/** One ordered line of entries, with a queue, a shelf, a window and a quota of its own. */
export interface Lane extends Ledger, Occupancy {
  readonly inline?: Inline;
  /** The shelf may have bundles on it. */
  readonly shelved?: boolean;
  /** Some entry may not have been handed out yet, so a new one may not go straight to the reader. */
  readonly behind?: boolean;
  /** The last pump got less from the queue than the ledger expects. */
  readonly starved?: boolean;

  /** The entries that the reader has been handed and has not answered. */
  readonly out: ReadonlySet<string>;
  /** The entries to which the reader has said "not now", and which are still to be parked. */
  readonly deferred: ReadonlySet<string>;
  /** The entries that are finished with, but whose bundles still contain them. */
  readonly done: ReadonlySet<string>;
  /** Names the current turn, which ends when a new reader attaches or what is out is taken back. */
  readonly turn?: string;
  /** No bundle up to `seq` has anything unread, so the pull reader of `epoch` finds its next entries behind it. */
  readonly bookmark?: { readonly epoch: string; readonly seq: number };
  /** When the reader last made progress. */
  readonly activeAt?: number;
  /** How often the unanswered entries have been sent again since then. */
  readonly replays?: number;

  /** The one pump or sweep that may run holds this, as `until:id`. */
  readonly lease?: string;
  /** When an entry expires or gets too old for SQS. */
  readonly sweepAt?: number;
  readonly sweep?: Sweep;
  /** The number up to which an operator has given up the bundles, and when. */
  readonly purgedThrough?: number;
  readonly purgedAt?: number;
  /** A pump may have passed over deadlines up to this time. They stay expired for a Lambda with a slower clock. */
  readonly expiredThrough?: number;
}

/** Storage that has been given up. Format 1 also names the sender who was charged for it. */
export interface Retired {
  readonly generation: string;
  readonly sender?: string;
  /** The last item of the partition that has been looked at. */
  readonly after?: string;
}

export interface MailboxRecord extends Stored, Readonly<Record<LaneName, Lane>> {
  /** Whose mailbox it is. */
  readonly name?: string;
  /** Rises with every write that may make work. A pump or an alarm ends with a write that is conditional on it. */
  readonly changes?: number;

  /** This is present while there is a reader, and is new for each. */
  readonly epoch?: string;
  readonly reader?: Reader;
  /** The latest reader's connection. It outlasts the reader, whose last answers may still be on their way. */
  readonly connection?: string;
  /** When the reader is a group, a line for each member. `group.ts` reads them. */
  readonly members?: ReadonlySet<string>;
  /** When the latest reader is a group, the identities whose answers count, on any connection. */
  readonly sharers?: ReadonlySet<string>;
  /** The one client that has ever been in a group here, or `several`. */
  readonly sharedBy?: string;
  /** A pull reader's open wait, as a string that only the outlet reads. */
  readonly wait?: string;
  /** The last two waits that were stored. They tell a wait that has ended from one that is yet to be stored. */
  readonly lastWait?: string;
  readonly waitBeforeLast?: string;
  /** Since when an answer to a pull reader has been decided, but is not known to be posted. */
  readonly answering?: number;
  readonly dismissed?: boolean;
  /** How many visits have begun with something to read since an entry was last answered. */
  readonly fruitlessVisits?: number;

  /** This is present while the mailbox has storage, and is part of its queues' names. */
  readonly generation?: string;
  readonly retired?: Retired;
  readonly discarded?: boolean;
  /** The sender that format 1 charged for the storage. */
  readonly founder?: string;
  /** The entries that are paused or set aside. */
  readonly parked: Occupancy;
  /** The storage stays until then, because senders may still have to be told about entries that were given up. */
  readonly keepUntil?: number;
  /**
   * When it was last sent something that another mailbox's reader could take instead. A transfer into the
   * mailbox sets it to zero or less, so that the mailbox ranks as older than the transfer's source.
   */
  readonly transferableAt?: number;

  /** When the mailbox's one alarm is due. */
  readonly alarmAt?: number;
  /** When the latest distant alarm is due. Its timer is still pending, so a mailbox can rest without arming another. */
  readonly restUntil?: number;
}

/** The parts of a record whose attributes are stored under a prefix. The main lane's prefix is empty. */
export type Section = LaneName | "parked";

const NOTHING: ReadonlySet<string> = new Set();

export const mailboxKey = keyKind("mailbox#* record", {
  erased: "when its purged storage is retired",
  stays: "in others' mailboxes, with what was sent",
});

/** Conditional writes can test and add to top-level attributes only, so sections and shares are flattened. */
function attributeName(section: Section, name: string): string {
  return section === "main" ? name : `${section}/${name}`;
}

export function shareAttribute(unit: keyof Load, sender: string): string {
  return `${unit}:${sender}`;
}

/** The record that an item holds. A mailbox that does not exist is read from its key alone, and is empty. */
export function recordFrom(item: Stored): MailboxRecord {
  const attributes = item as Stored & Attributes;
  const priority: Attributes = {};
  const parked: Attributes = {};
  for (const name in attributes) {
    const slash = name.indexOf("/");
    if (slash > 0) (name.startsWith("parked") ? parked : priority)[name.slice(slash + 1)] = attributes[name];
  }
  const sections = {
    main: laneFrom(attributes),
    priority: laneFrom(priority),
    parked: occupancyFrom(parked),
  };
  return Object.assign(sections, item);
}

type Attributes = Record<string, unknown>;

function laneFrom(attributes: Attributes): Lane {
  const { out = NOTHING, deferred = NOTHING, done = NOTHING } = attributes as Partial<Lane>;
  return { ...attributes, ...occupancyFrom(attributes), out, deferred, done };
}

function occupancyFrom(attributes: Attributes): Occupancy {
  const shares = new Map<string, Load>();
  for (const name in attributes) {
    if (!name.startsWith("count:")) continue;
    const sender = name.slice("count:".length);
    shares.set(sender, loadFrom(attributes[name], attributes[shareAttribute("bytes", sender)]));
  }
  const { count, bytes } = loadFrom(attributes.count, attributes.bytes);
  return { count, bytes, shares };
}

/** A write that was retried underneath can have taken a counter below zero. */
function loadFrom(count: unknown, bytes: unknown): Load {
  return { count: Math.max(0, Number(count ?? 0)), bytes: Math.max(0, Number(bytes ?? 0)) };
}

/** A transition of one section's attributes, which are given by their plain names. */
export function inSection(section: Section, change: Change, when: Condition = []): Transition {
  if (section === "main") return { change, when };
  const rename = (attributes: object): object =>
    Object.fromEntries(
      Object.entries(attributes).map(([name, value]) => [attributeName(section, name), value]),
    );
  const renameClause = (clause: Clause): Clause => {
    if ("any" in clause) return { any: clause.any.map(renameClause) };
    const [name, ...test] = clause;
    return [attributeName(section, name), ...test] as Clause;
  };
  return {
    change: Object.fromEntries(
      Object.entries(change).map(([kind, attributes]) => [kind, rename(attributes)]),
    ),
    when: when.map(renameClause),
  };
}
