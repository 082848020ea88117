/**
 * Every setting of the construct. The rows that functions read are in `shared/core/settings.ts`, and those that only shape
 * the stack are here. The props, their checks, their defaults and the context keys all follow from the rows.
 */

import { Duration, RemovalPolicy, Token } from "aws-cdk-lib";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { type ChosenSettings, RELAY_SETTINGS, rowValues, type SettingRow } from "../shared/core/settings.ts";
import { AddressError, parseDomain } from "../shared/core/values/address.ts";
import { BUNDLES_DIRECTORY } from "./bundles-directory.ts";
import { KINDS, type Kind, type PropTypes } from "./setting-kinds.ts";

type Row = SettingRow<keyof PropTypes, unknown>;

const STACK_SETTINGS = {
  /**
   * How long an uploaded file is kept, in whole days.
   * @default Duration.days(7)
   */
  fileRetention: { kind: "days", default: Duration.days(7) },
  /**
   * The steady number of requests a second that an API accepts on each route, from all clients together.
   * @default 2000
   */
  throttleRate: { kind: "count", default: 2000 },
  /**
   * The burst of requests that an API accepts on each route.
   * @default 1000
   */
  throttleBurst: { kind: "count", default: 1000 },
  /**
   * The memory of each function, in MB.
   * @default 256
   */
  memorySize: { kind: "count", default: 256, min: 128, max: 10_240 },
  /**
   * How long logs are kept.
   * @default RetentionDays.ONE_MONTH
   */
  logRetention: { kind: "logRetention", default: RetentionDays.ONE_MONTH },
  /**
   * At INFO a message causes no log line. DEBUG logs its every step, with addresses but no content.
   * @default "INFO"
   */
  logLevel: { kind: "logLevel", default: "INFO" },
  /**
   * Whether to create a CloudWatch dashboard, and alarms on dead letters, errors, late timers and messages
   * that are set aside or near the end of their time in SQS.
   * @default false
   */
  monitoring: { kind: "flag" },
  /**
   * Whether API Gateway logs every request. It can only if the Region's API Gateway account settings name
   * a CloudWatch role. All APIs of the account share that setting, so this construct never changes it.
   * @default false
   */
  accessLogs: { kind: "flag" },
  /**
   * What becomes of the table, the mailbox queues, the files and the logs when the stack is deleted. Unlike RETAIN, the
   * default leaves nothing behind when the very first deployment is rolled back.
   * @default RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE
   */
  removalPolicy: { kind: "removalPolicy", default: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE },
  /**
   * For an emulator: the form of its WebSocket URLs, in which `{apiId}` and `{stage}` stand for each API's.
   * @default - the stage's URL on AWS
   */
  socketUrl: { kind: "socketUrl" },
  /**
   * For an emulator: the URL through which functions post to connections, with `{apiId}` and `{stage}` likewise.
   * @default - the stage's callback URL on AWS
   */
  managementEndpoint: { kind: "httpUrl" },
  /**
   * The same for the APEX API alone.
   * @default - `managementEndpoint`
   */
  apexManagementEndpoint: { kind: "httpUrl" },
  /**
   * The same for the WOS API alone.
   * @default - `managementEndpoint`
   */
  wosManagementEndpoint: { kind: "httpUrl" },
  /**
   * The directory that holds each function's bundle as `NAME/index.mjs`.
   * @default - this package's `dist/functions`
   */
  bundlesDirectory: { kind: "text", default: BUNDLES_DIRECTORY },
} as const satisfies Record<string, Row>;

export const SETTINGS: Readonly<Record<string, Row>> = { ...RELAY_SETTINGS, ...STACK_SETTINGS };

/** A mapped type of this form keeps each row's comment, so that an editor shows it for the prop. */
type PropsOf<Rows extends Record<string, Row>> = {
  readonly [Name in keyof Rows]?: PropTypes[Rows[Name]["kind"]];
};

export interface SettingProps extends PropsOf<typeof RELAY_SETTINGS>, PropsOf<typeof STACK_SETTINGS> {}

type StackRows = typeof STACK_SETTINGS;

/** The stack's settings, with the defaults filled in. */
export type StackSettings = {
  readonly [Name in keyof StackRows]:
    | PropTypes[StackRows[Name]["kind"]]
    | (StackRows[Name] extends { default: unknown } ? never : undefined);
};

/** Checks each prop against its row. A CDK token passes, since it has no value yet. */
export function checkSettings(props: SettingProps): void {
  for (const [name, row] of Object.entries(SETTINGS)) {
    const kind: Kind<unknown> = KINDS[row.kind];
    const value = props[name as keyof SettingProps];
    if (value !== undefined) kind.check?.(name, value, row);
  }
  const { maxFileBytes = RELAY_SETTINGS.maxFileBytes.default, uploadBytesPerDay = Infinity } = props;
  if (!Token.isUnresolved(uploadBytesPerDay) && uploadBytesPerDay < maxFileBytes)
    throw new Error(
      `uploadBytesPerDay is ${uploadBytesPerDay}. Give at least maxFileBytes, ${maxFileBytes}.`,
    );
}

export function stackSettings(props: SettingProps): StackSettings {
  const values = Object.entries<Row>(STACK_SETTINGS).map(([name, row]) => [
    name,
    props[name as keyof StackRows] ?? row.default,
  ]);
  return Object.fromEntries(values);
}

/** What the functions find in their environment variable `SETTINGS`. */
export function relaySettings(props: SettingProps, domain: string): ChosenSettings {
  const values = rowValues((name) => {
    const value = props[name];
    return typeof value === "object" ? value?.toMilliseconds() : value;
  });
  return { domain: checkedDomain(domain), ...values };
}

function checkedDomain(text: string): string {
  if (Token.isUnresolved(text)) return text;
  try {
    return parseDomain(text);
  } catch (error) {
    if (!(error instanceof AddressError)) throw error;
    throw new Error(`${error.message}. Set domain to a name such as example.com.`);
  }
}
