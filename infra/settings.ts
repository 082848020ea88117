/** Checks the construct's props and derives the functions' settings. Tokens pass: they have no value yet. */

import { type Duration, RemovalPolicy, Token } from "aws-cdk-lib";
import { DAY, MINUTE, SECOND } from "../shared/core/limits.ts";
import { type ChosenSettings, DEFAULT_SETTINGS } from "../shared/core/settings.ts";
import { AddressError, parseDomain } from "../shared/core/values/address.ts";
import { quote } from "../shared/core/values/text.ts";
import type { ApexWosProps } from "./props.ts";

type Bounds = readonly [least: number, most?: number];

const COUNTS = {
  mailboxMessages: [1],
  mailboxBytes: [1],
  mailboxesPerSender: [1],
  bytesPerSender: [1024 ** 2],
  maxAttempts: [1, 1000],
  holdingsPerConnection: [1],
  maxFileBytes: [1, 5 * 1024 ** 3],
  throttleRate: [1],
  throttleBurst: [1],
  memorySize: [128, 10_240],
} as const satisfies Partial<Record<keyof ApexWosProps, Bounds>>;

const DURATIONS = {
  maxHold: [SECOND],
  nearDeadline: [2 * MINUTE, 15 * MINUTE],
  idleMailbox: [SECOND],
  resumeWithin: [SECOND],
  warehouseTime: [SECOND],
} as const satisfies Partial<Record<keyof ApexWosProps, Bounds>>;

export function checkProps(props: ApexWosProps): void {
  for (const name of keysOf(COUNTS)) checkRange(name, props[name], COUNTS[name], "");
  for (const name of keysOf(DURATIONS)) checkRange(name, millis(props[name]), DURATIONS[name], " ms");
  if (props.removalPolicy === RemovalPolicy.SNAPSHOT) {
    throw new Error("removalPolicy is SNAPSHOT, but tables and queues have none. Use RETAIN or DESTROY.");
  }
  if (props.logLevel !== undefined && !["INFO", "DEBUG"].includes(props.logLevel)) {
    throw new Error(
      `logLevel is ${quote(props.logLevel)}. Give INFO or DEBUG; a quieter level drops metrics.`,
    );
  }
  if (props.alarmTopic && !props.monitoring) {
    throw new Error("alarmTopic is set, but there are no alarms. Set monitoring to true as well.");
  }
  checkEndpoint("apexManagementEndpoint", props.apexManagementEndpoint);
  checkEndpoint("wosManagementEndpoint", props.wosManagementEndpoint);
  checkDays("fileRetention", props.fileRetention);
}

export function settingsFrom(props: ApexWosProps): ChosenSettings {
  return {
    domain: domainFrom(props.domain),
    mailboxMessages: props.mailboxMessages ?? DEFAULT_SETTINGS.mailboxMessages,
    mailboxBytes: props.mailboxBytes ?? DEFAULT_SETTINGS.mailboxBytes,
    mailboxesPerSender: props.mailboxesPerSender ?? DEFAULT_SETTINGS.mailboxesPerSender,
    bytesPerSender: props.bytesPerSender ?? DEFAULT_SETTINGS.bytesPerSender,
    maxAttempts: props.maxAttempts ?? DEFAULT_SETTINGS.maxAttempts,
    holdingsPerConnection: props.holdingsPerConnection ?? DEFAULT_SETTINGS.holdingsPerConnection,
    maxHoldMs: millis(props.maxHold),
    nearDeadlineMs: millis(props.nearDeadline) ?? DEFAULT_SETTINGS.nearDeadlineMs,
    idleMailboxMs: millis(props.idleMailbox) ?? DEFAULT_SETTINGS.idleMailboxMs,
    strictAccess: props.strictAccess,
    hideHops: props.hideHops,
    maxFileBytes: props.maxFileBytes ?? DEFAULT_SETTINGS.maxFileBytes,
    resumeWithinMs: millis(props.resumeWithin) ?? DEFAULT_SETTINGS.resumeWithinMs,
    warehouseMs: millis(props.warehouseTime) ?? DEFAULT_SETTINGS.warehouseMs,
  };
}

function domainFrom(text: string): string {
  if (Token.isUnresolved(text)) return text;
  try {
    return parseDomain(text);
  } catch (error) {
    if (!(error instanceof AddressError)) throw error;
    throw new Error(`${error.message}. Set domain to a name such as example.com.`);
  }
}

function checkRange(name: string, value: number | undefined, [least, most]: Bounds, unit: string): void {
  if (value === undefined || Token.isUnresolved(value)) return;
  if (Number.isSafeInteger(value) && value >= least && value <= (most ?? value)) return;
  const range = most === undefined ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new Error(`${name} is ${value}${unit}. Give a whole number ${range}${unit}, or leave it out.`);
}

function checkDays(name: string, duration: Duration | undefined): void {
  if (duration === undefined || duration.isUnresolved()) return;
  const ms = duration.toMilliseconds();
  if (ms > 0 && ms % DAY === 0) return;
  throw new Error(`${name} is ${duration.toHumanString()}. Give one or more whole days, or leave it out.`);
}

function checkEndpoint(name: string, url: string | undefined): void {
  if (url === undefined || Token.isUnresolved(url) || (/^https?:\/\//.test(url) && URL.canParse(url))) return;
  throw new Error(`${name} is ${quote(url)}. Give an http or https URL, or leave it out.`);
}

function millis(duration: Duration | undefined): number | undefined {
  return duration?.toMilliseconds();
}

function keysOf<T extends object>(record: T): (keyof T)[] {
  return Object.keys(record) as (keyof T)[];
}
