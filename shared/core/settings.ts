/**
 * The table of what an operator may choose for the relay. A row becomes a prop of the construct, with its comment and its
 * range check, a key for `cdk deploy -c` and `dev --set`, and a field of the `settings` that every function gets.
 */

import { HOUR, LONGEST_HISTORY_MS, MINUTE, SECOND } from "./limits.ts";

const MIB = 1024 ** 2;
const GIB = 1024 ** 3;

/** A number is whole. Its `min` is by default 1, or for a duration one second. Durations are in milliseconds. */
export interface SettingRow<Kind = "count" | "bytes" | "duration" | "flag", Value = number> {
  readonly kind: Kind;
  readonly default?: Value;
  readonly min?: number;
  readonly max?: number;
}

export const RELAY_SETTINGS = {
  /** The most messages that one mailbox holds. @default 10000 */
  mailboxMessages: { kind: "count", default: 10_000 },
  /** The most bytes that one mailbox holds. @default 67108864 (64 MiB) */
  mailboxBytes: { kind: "bytes", default: 64 * MIB },
  /** In how many mailboxes one sender may have unread data. @default 10000 */
  mailboxesPerSender: { kind: "count", default: 10_000 },
  /** How many unread bytes one sender may have in all mailboxes together. At least 1 MiB. @default 1073741824 (1 GiB) */
  bytesPerSender: { kind: "bytes", default: GIB, min: MIB },
  /**
   * The calls to AWS a second that one identity's sockets may cause. A live message counts five. A peer has ten
   * times as many, and a token can be issued with a rate of its own. @default 1000
   */
  identityRate: { kind: "count", default: 1000 },
  /** How many reports one identity may ask for in an hour. One with a higher rate has more, in proportion. @default 100000 */
  reportsPerHour: { kind: "count", default: 100_000 },
  /** How many bytes of files one WOS node may upload in a day. @default 10737418240 (10 GiB) */
  uploadBytesPerDay: { kind: "bytes", default: 10 * GIB },
  /**
   * How often a held message is delivered to a reader who says "not now", before it is set aside. The pauses
   * between attempts double from a second to 15 minutes. From 1 to 1000. @default 10
   */
  maxAttempts: { kind: "count", default: 10, max: 1000 },
  /** The attachments, feeds or queues that one connection may hold. @default 100 */
  holdingsPerConnection: { kind: "count", default: 100 },
  /** The longest that data is held for an absent recipient. @default - for ever */
  maxHold: { kind: "duration" },
  /**
   * A deadline farther away than this goes through EventBridge Scheduler, and a nearer one through an
   * SQS delay. From 2 to 15 minutes. @default Duration.minutes(2)
   */
  nearDeadline: { kind: "duration", default: 2 * MINUTE, min: 2 * MINUTE, max: 15 * MINUTE },
  /** How long an empty mailbox keeps its SQS queue. @default Duration.hours(1) */
  idleMailbox: { kind: "duration", default: HOUR },
  /**
   * Whether data is refused unless its recipient's access entries allow the sender, as in RFC 3341. Otherwise
   * anyone of this domain, or of a domain with a route, may send unless an entry forbids it. @default false
   */
  strictAccess: { kind: "flag" },
  /**
   * Whether only an admin's token may create topics. Anyone who may create one can take a name that the application
   * meant to use. @default false
   */
  adminsCreateTopics: { kind: "flag" },
  /** How many topics one user may own. At most 10,000. An admin's token has no limit. @default 1000 */
  topicsPerUser: { kind: "count", default: 1000, max: 10_000 },
  /** How many members one topic may have. At most 10,000. @default 10000 */
  membersPerTopic: { kind: "count", default: 10_000, max: 10_000 },
  /**
   * How many bytes of messages one user may have in all topics together. Admins and functions have no limit, and a peer
   * has ten times as many. @default 10737418240 (10 GiB)
   */
  topicBytesPerUser: { kind: "bytes", default: 10 * GIB },
  /** The longest history that a new topic may have. At most 3,650 days. @default Duration.days(3650) */
  maxHistory: { kind: "duration", default: LONGEST_HISTORY_MS, max: LONGEST_HISTORY_MS },
  /** Whether relays other than the first and the last are kept out of reports. @default false */
  hideHops: { kind: "flag" },
  /** The largest file of a FILE triplet. At most 5 GiB, which is all that S3 takes in one request. @default 104857600 (100 MiB) */
  maxFileBytes: { kind: "bytes", default: 100 * MIB, max: 5 * GIB },
  /** How long a WOSP connection waits for a server that was cut off or has handed it over. @default Duration.seconds(30) */
  resumeWithin: { kind: "duration", default: 30 * SECOND },
  /** How long the Search Engine remembers who serves a version. @default Duration.minutes(5) */
  warehouseTime: { kind: "duration", default: 5 * MINUTE },
} as const satisfies Record<string, SettingRow>;

type Rows = typeof RELAY_SETTINGS;
type FieldOf<Name extends keyof Rows> = Rows[Name]["kind"] extends "duration" ? `${Name}Ms` : Name;
type ValueOf<Name extends keyof Rows> = Rows[Name]["kind"] extends "flag" ? boolean : number;
type Defaulted = { [Name in keyof Rows]: Rows[Name] extends { default: number } ? Name : never }[keyof Rows];
type RowValues = { readonly [Name in keyof Rows as FieldOf<Name>]?: ValueOf<Name> } & {
  readonly [Name in Defaulted as FieldOf<Name>]: number;
};

/** What the construct gives the functions, as JSON. */
export interface ChosenSettings extends RowValues, HandlerSettings {
  /** The APEX domain that this deployment serves, in lower case. */
  readonly domain: string;
  readonly defaultServers?: readonly DefaultServer[];
}

export interface Settings extends ChosenSettings {
  readonly tuning: Tuning;
}

/** Each row's chosen value, or else its default. A duration's field names its unit: `maxHold` becomes `maxHoldMs`. */
export function rowValues(chosen: (name: keyof Rows) => number | boolean | undefined): RowValues {
  const fields = Object.entries<SettingRow>(RELAY_SETTINGS).map(([name, row]) => [
    row.kind === "duration" ? `${name}Ms` : name,
    chosen(name as keyof Rows) ?? row.default,
  ]);
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
}

/** The user's own functions. They are added after the construct is made, so they have an environment variable of their own. */
export interface HandlerSettings {
  readonly messageHandlers?: readonly MessageHandler[];
  /** In `topics`, a `*` stands for any characters of a name. */
  readonly topicHandlers?: readonly { readonly topics: string; readonly functionArn: string }[];
  readonly awayHandler?: { readonly functionArn: string; readonly graceMs: number };
}

/** The function that reads an endpoint and its subaddresses. */
export interface MessageHandler {
  readonly address: string;
  readonly functionArn: string;
}

/** Long enough for a page to reload, or for a phone to change networks. */
export const DEFAULT_AWAY_GRACE_MS = 10_000;

/** Internal sizes, which no operator sets. The simulation draws them small, so as to cross every one. */
export interface Tuning {
  /** A push reader has at most this many entries of a lane, or about this many bytes, unanswered. */
  readonly windowEntries: number;
  readonly windowBytes: number;
  /** The most entries in one bundle, in one step of work that is done entry by entry, and in one slice of a message. */
  readonly batchEntries: number;
  /** The most items that one query asks for. */
  readonly pageItems: number;
  /** How long a pump, a sweep or an audit works before it leaves the rest to another invocation. */
  readonly runMs: number;
}

/** A function to launch for WOS queues. Of those whose given fields all match, the most specific wins. */
export interface DefaultServer {
  readonly functionArn: string;
  /** Without it, connectionless and connection-request queues. */
  readonly queueType?: string;
  readonly version?: string;
  readonly node?: string;
}

export const DEFAULT_SETTINGS: Omit<Settings, "domain"> = {
  ...rowValues(() => undefined),
  tuning: { windowEntries: 200, windowBytes: MIB, batchEntries: 100, pageItems: 250, runMs: 8000 },
};
