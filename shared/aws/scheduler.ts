/** The `Scheduler` port: SQS delays for near timers, and EventBridge Scheduler for far ones. */

import { CreateScheduleCommand, SchedulerClient } from "@aws-sdk/client-scheduler";
import { SendMessageCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { SECOND } from "../core/limits.ts";
import type { Scheduler } from "../core/ports.ts";
import { encodeBody } from "./body.ts";
import { pooledClient, unlessError } from "./client-config.ts";
import type { Links } from "./links.ts";

export interface TimerResources {
  readonly queueUrl: string;
  readonly queueArn: string;
  readonly deadLetterQueueArn: string;
  readonly group: string;
  /** The role with which Scheduler sends to both queues. */
  readonly roleArn: string;
}

export class AwsScheduler implements Scheduler {
  private readonly client: SchedulerClient;
  private readonly sqs: SQSClient;
  private readonly resources: TimerResources;

  constructor(sqs: SQSClient, resources: TimerResources, links: Links) {
    this.client = pooledClient(links.pool(), (config) => new SchedulerClient({ ...config }));
    this.sqs = sqs;
    this.resources = resources;
  }

  async delay(body: string, seconds: number): Promise<void> {
    await this.sqs.send(
      new SendMessageCommand({
        QueueUrl: this.resources.queueUrl,
        MessageBody: encodeBody(body),
        DelaySeconds: seconds,
      }),
    );
  }

  async schedule(name: string, body: string, at: number): Promise<void> {
    const { group, queueArn, roleArn, deadLetterQueueArn } = this.resources;
    const command = new CreateScheduleCommand({
      Name: name,
      GroupName: group,
      ScheduleExpression: atExpression(at),
      FlexibleTimeWindow: { Mode: "OFF" },
      ActionAfterCompletion: "DELETE",
      Target: {
        Arn: queueArn,
        RoleArn: roleArn,
        Input: encodeBody(body),
        DeadLetterConfig: { Arn: deadLetterQueueArn },
      },
    });
    await unlessError("ConflictException", this.client.send(command));
  }
}

/** Whole seconds of UTC, rounded up so that the schedule is never early. */
function atExpression(epochMs: number): string {
  return `at(${new Date(Math.ceil(epochMs / SECOND) * SECOND).toISOString().replace(".000Z", "")})`;
}
