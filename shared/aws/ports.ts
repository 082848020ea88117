/** Puts the adapters for AWS together. */

import { randomBytes } from "node:crypto";
import type { Ports } from "../core/ports.ts";
import { newMemory } from "../core/runtime/memory.ts";
import { Serials } from "../core/runtime/serials.ts";
import { DEFAULT_SETTINGS, type Settings } from "../core/settings.ts";
import { systemClock } from "./clock.ts";
import { type Environment, required } from "./environment.ts";
import { S3Files } from "./files.ts";
import { LambdaLauncher } from "./launcher.ts";
import { Links } from "./links.ts";
import { jsonLog } from "./log.ts";
import { sqsMeshQueue } from "./mesh-queue.ts";
import { EmbeddedMetrics } from "./metrics.ts";
import { SqsQueues } from "./queues.ts";
import { AwsScheduler } from "./scheduler.ts";
import { GatewaySockets } from "./sockets.ts";
import { sqsClient } from "./sqs-client.ts";
import { DynamoTable } from "./table.ts";

/** The ports, on the resources that `env` names. The SDK finds its Region and credentials by itself. */
export function awsPorts(env: Environment, links: Links = new Links()): Ports {
  const sqs = sqsClient(links);
  const settings: Settings = {
    ...DEFAULT_SETTINGS,
    ...JSON.parse(required(env, "SETTINGS")),
    ...JSON.parse(env.HANDLERS ?? "{}"),
  };
  const table = new DynamoTable(required(env, "TABLE_NAME"), {}, links);
  return {
    // A domain that was a CloudFormation parameter has not been through the construct's checks.
    settings: { ...settings, domain: settings.domain.toLowerCase() },
    table,
    queues: new SqsQueues(sqs, required(env, "QUEUE_URL_PREFIX")),
    scheduler: new AwsScheduler(
      sqs,
      {
        queueUrl: required(env, "TIMER_QUEUE_URL"),
        queueArn: required(env, "TIMER_QUEUE_ARN"),
        deadLetterQueueArn: required(env, "DEAD_LETTER_QUEUE_ARN"),
        group: required(env, "SCHEDULE_GROUP"),
        roleArn: required(env, "SCHEDULER_ROLE_ARN"),
      },
      links,
    ),
    sockets: {
      apex: new GatewaySockets(() => required(env, "APEX_ENDPOINT"), {}, links),
      wos: new GatewaySockets(() => required(env, "WOS_ENDPOINT"), {}, links),
    },
    files: new S3Files(env),
    launcher: new LambdaLauncher(env, links),
    meshQueue: sqsMeshQueue(sqs, required(env, "MESH_QUEUE_URL")),
    serials: new Serials(table, systemClock),
    clock: systemClock,
    log: jsonLog(),
    metrics: new EmbeddedMetrics(settings.domain.toLowerCase(), systemClock, (line) =>
      process.stdout.write(line),
    ),
    memory: newMemory(),
    randomId: () => randomBytes(12).toString("base64url"),
  };
}
