/** Puts the stand-ins for AWS's services together. */

import { Clock } from "./clock.ts";
import { type CallHook, FrontDoor, type Log } from "./front-door.ts";
import { Journal } from "./journal.ts";
import { DynamoDb } from "./services/dynamodb.ts";
import { Gateway } from "./services/gateway.ts";
import { Iam } from "./services/iam.ts";
import { Lambda } from "./services/lambda.ts";
import { ParameterStore } from "./services/parameter-store.ts";
import { S3 } from "./services/s3.ts";
import { Scheduler } from "./services/scheduler.ts";
import { Sqs } from "./services/sqs.ts";
import type { TimeOffset } from "./time-offset.ts";
import type { ServiceOptions } from "./types.ts";

/** One deployment's services, before the template puts anything in them. */
export interface Cloud {
  readonly endpoint: string;
  readonly settings: CloudSettings;
  readonly clock: Clock;
  readonly log: Log;
  readonly door: FrontDoor;
  readonly iam: Iam;
  readonly dynamodb: DynamoDb;
  readonly sqs: Sqs;
  readonly s3: S3;
  readonly scheduler: Scheduler;
  readonly lambda: Lambda;
  readonly gateway: Gateway;
  readonly journal?: Journal;
}

export interface CloudSettings extends ServiceOptions {
  readonly offset: TimeOffset;
  readonly dataDirectory?: string;
}

export async function openCloud(settings: CloudSettings, log: Log, hook?: CallHook): Promise<Cloud> {
  const journal = settings.dataDirectory === undefined ? undefined : new Journal(settings.dataDirectory);
  const clock = new Clock(settings.offset, journal);
  const iam = new Iam();
  const door = new FrontDoor(iam, log, hook);
  const endpoint = await door.open();

  const dynamodb = new DynamoDb(settings.dynamoDbLocalPort, journal);
  const sqs = new Sqs({ endpoint, clock, journal, fifoMessagesPerReceive: settings.fifoMessagesPerReceive });
  const s3 = new S3(journal);
  const scheduler = new Scheduler({ clock, door, iam, log, sqs, journal }, settings.schedulerLateMs);
  const lambda = new Lambda({ clock, door, log }, settings);
  const gateway = new Gateway();
  door.route({
    dynamodb,
    sqs,
    s3,
    scheduler,
    lambda,
    ssm: new ParameterStore(journal),
    "execute-api": gateway,
  });
  return {
    endpoint,
    settings,
    clock,
    log,
    door,
    iam,
    dynamodb,
    sqs,
    s3,
    scheduler,
    lambda,
    gateway,
    journal,
  };
}

/** Puts back what the last run kept, once the template's resources exist. */
export async function restore({ dynamodb, sqs, s3, scheduler, log }: Cloud): Promise<void> {
  for (const table of await dynamodb.restore())
    log(
      "local",
      "warn",
      `The data directory has a table ${table}, which this stack lacks. It is kept, but not used.`,
    );
  sqs.restore();
  s3.restore();
  scheduler.restore();
}
