/** The kinds of setting: each one's type as a prop, how it is read from a command line, and how it is checked. */

import { Duration, RemovalPolicy, Token } from "aws-cdk-lib";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { DAY, SECOND } from "../shared/core/limits.ts";
import { quote } from "../shared/core/values/text.ts";
import { DURATION_FORM, parseDuration } from "./duration.ts";

/** There is no quieter level: Lambda takes the lines that carry metrics for INFO, and would drop them. */
export type LogLevel = "INFO" | "DEBUG";

export interface PropTypes {
  count: number;
  bytes: number;
  duration: Duration;
  days: Duration;
  flag: boolean;
  text: string;
  httpUrl: string;
  socketUrl: string;
  logLevel: LogLevel;
  logRetention: RetentionDays;
  removalPolicy: RemovalPolicy;
}

interface Range {
  readonly min?: number;
  readonly max?: number;
}

export interface Kind<T> {
  /** Completes the sentence "Give …", for text that cannot be read. */
  readonly form: string;
  read(text: string): T | undefined;
  /** Throws an error that names the value and the remedy. */
  check?(name: string, value: T, range: Range): void;
}

const TEXT: Kind<string> = { form: "some text", read: (text) => text || undefined };

const RETENTIONS = Object.values(RetentionDays)
  .filter((days) => typeof days === "number")
  .map((days) => [days === RetentionDays.INFINITE ? "forever" : `${days}d`, days] as const);

export const KINDS: { readonly [Name in keyof PropTypes]: Kind<PropTypes[Name]> } = {
  count: { form: "a whole number", read: readCount, check: checkRange },
  bytes: {
    form: "a number of bytes, or a size such as 512KiB, 64MiB or 1GiB",
    read: readBytes,
    check: checkRange,
  },
  duration: { form: DURATION_FORM, read: readDuration, check: checkDuration },
  days: { form: DURATION_FORM, read: readDuration, check: checkDays },
  flag: oneOf({ true: true, false: false }),
  text: TEXT,
  httpUrl: { ...TEXT, check: (name, url) => checkUrl(name, url, "http") },
  socketUrl: { ...TEXT, check: (name, url) => checkUrl(name, url, "ws") },
  logLevel: { ...oneOf<LogLevel>({ info: "INFO", debug: "DEBUG" }), check: checkLogLevel },
  logRetention: oneOf(Object.fromEntries(RETENTIONS)),
  removalPolicy: {
    ...oneOf({ retain: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE, destroy: RemovalPolicy.DESTROY }),
    check: checkRemovalPolicy,
  },
};

function oneOf<T>(choices: Record<string, T>): Kind<T> {
  const byName = new Map(Object.entries(choices));
  return { form: `one of ${[...byName.keys()].join(", ")}`, read: (text) => byName.get(text.toLowerCase()) };
}

function readCount(text: string): number | undefined {
  return /^\d+$/.test(text) ? Number(text) : undefined;
}

function readBytes(text: string): number | undefined {
  const [, count, unit = ""] = /^(\d+)([KMG]iB)?$/.exec(text) ?? [];
  return count === undefined ? undefined : Number(count) * 1024 ** ["", "KiB", "MiB", "GiB"].indexOf(unit);
}

function readDuration(text: string): Duration | undefined {
  const ms = parseDuration(text);
  return ms === undefined ? undefined : Duration.millis(ms);
}

export function checkRange(name: string, value: number, { min = 1, max }: Range = {}, unit = ""): void {
  if (Token.isUnresolved(value)) return;
  if (Number.isSafeInteger(value) && value >= min && value <= (max ?? value)) return;
  const range = max === undefined ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new Error(`${name} is ${value}${unit}. Give a whole number ${range}${unit}, or leave it out.`);
}

function checkDuration(name: string, duration: Duration, { min = SECOND, max }: Range): void {
  checkRange(name, duration.toMilliseconds(), { min, max }, " ms");
}

function checkDays(name: string, duration: Duration): void {
  if (duration.isUnresolved()) return;
  const ms = duration.toMilliseconds();
  if (ms > 0 && ms % DAY === 0) return;
  throw new Error(`${name} is ${duration.toHumanString()}. Give one or more whole days, or leave it out.`);
}

function checkUrl(name: string, template: string, scheme: "http" | "ws"): void {
  if (Token.isUnresolved(template)) return;
  const url = template.replace(/\{(apiId|stage)\}/g, "x");
  const [unknown] = /\{[^}]*\}/.exec(url) ?? [];
  if (unknown) throw new Error(`${name} has ${quote(unknown)}. Only {apiId} and {stage} are filled in.`);
  if (new RegExp(`^${scheme}s?://`).test(url) && URL.canParse(url)) return;
  const form = scheme === "http" ? "an http or https URL" : "a ws or wss URL";
  throw new Error(`${name} is ${quote(template)}. Give ${form}, or leave it out.`);
}

function checkLogLevel(name: string, level: string): void {
  if (level !== "INFO" && level !== "DEBUG")
    throw new Error(`${name} is ${quote(level)}. Give INFO or DEBUG; a quieter level drops metrics.`);
}

function checkRemovalPolicy(name: string, policy: RemovalPolicy): void {
  if (policy === RemovalPolicy.SNAPSHOT)
    throw new Error(`${name} is SNAPSHOT, but tables and queues have none. Use RETAIN or DESTROY.`);
}
