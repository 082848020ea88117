/** The stand-in for Lambda's poller, which hands a queue's messages to a function. */

import { setTimeout } from "node:timers/promises";
import type { Message, ReceiveMessageResult } from "@aws-sdk/client-sqs";
import type { SQSBatchResponse } from "aws-lambda";
import { REGION } from "../account.ts";
import type { Cloud } from "../cloud.ts";
import { type Caller, ROOT } from "./iam.ts";
import { outputOf } from "./service.ts";
import { queueNameOf, sqsRequest } from "./sqs.ts";

export interface Mapping {
  readonly queueArn: string;
  readonly functionName: string;
  readonly batchSize: number;
  readonly reportsFailures: boolean;
  readonly maxConcurrency: number;
}

const NEEDED = ["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"];
const PAUSE_AFTER_FAILURE_MS = 200;
/** Lambda needs nobody's permission to invoke for its own poller. */
const LAMBDA: Caller = { name: "poller", principal: ROOT };

/** An event source mapping. It reads the queue with the function's role. */
export class Poller {
  private readonly cloud: Cloud;
  private readonly mapping: Mapping;
  private readonly caller: Caller;
  private readonly batches = new Set<Promise<void>>();

  /** Refuses what AWS would refuse to deploy. */
  constructor(cloud: Cloud, mapping: Mapping) {
    this.cloud = cloud;
    this.mapping = mapping;
    const { name, roleArn, timeoutMs } = cloud.lambda.find(mapping.functionName).config;
    this.caller = { name: "poller", principal: roleArn };
    const lacking = NEEDED.find(
      (action) => !cloud.iam.permits(this.caller, { action, resource: mapping.queueArn }),
    );
    if (lacking) throw new Error(`the role of ${name} does not allow ${lacking} on the queue.`);
    if (timeoutMs > cloud.sqs.visibilityMs(queueNameOf(mapping.queueArn)))
      throw new Error(`the timeout of ${name} is longer than the queue's visibility timeout.`);
  }

  async run(): Promise<never> {
    const { clock, sqs } = this.cloud;
    for (;;) {
      if (this.batches.size >= this.mapping.maxConcurrency) await Promise.race(this.batches);
      await sqs.whenAvailable(queueNameOf(this.mapping.queueArn));
      await clock.hold(this.poll().catch((error) => this.report(error)));
    }
  }

  private async poll(): Promise<void> {
    const { Messages } = await this.ask<ReceiveMessageResult>("ReceiveMessage", {
      MaxNumberOfMessages: Math.min(this.mapping.batchSize, 10),
      MessageSystemAttributeNames: ["All"],
      MessageAttributeNames: ["All"],
      WaitTimeSeconds: 0,
    });
    if (!Messages) return;
    const batch = this.cloud.clock
      .hold(this.deliver(Messages).catch((error) => this.report(error)))
      .finally(() => this.batches.delete(batch));
    this.batches.add(batch);
  }

  /** What is not deleted here comes again after the queue's visibility timeout. */
  private async deliver(messages: Message[]): Promise<void> {
    const { functionName, queueArn, reportsFailures } = this.mapping;
    const Records = messages.map((message) => recordOf(message, queueArn));
    const invoked = await this.cloud.lambda.invoke(LAMBDA, functionName, { Records });
    if ("error" in invoked) return;

    const report = reportsFailures ? (invoked.result as SQSBatchResponse | null) : null;
    const failed = (report?.batchItemFailures ?? []).map((failure) => failure.itemIdentifier);
    // A report that names a message from outside the batch fails all of it.
    if (failed.some((id) => !messages.some((message) => message.MessageId === id))) return;
    const Entries = messages
      .filter((message) => !failed.includes(String(message.MessageId)))
      .map(({ MessageId, ReceiptHandle }) => ({ Id: MessageId, ReceiptHandle }));
    if (Entries.length > 0) await this.ask("DeleteMessageBatch", { Entries });
  }

  private async ask<T>(action: string, input: object): Promise<T> {
    const QueueUrl = this.cloud.sqs.urlOf(queueNameOf(this.mapping.queueArn));
    return outputOf(
      await this.cloud.door.call(this.caller, "sqs", sqsRequest(action, { QueueUrl, ...input })),
    );
  }

  private async report(error: Error): Promise<void> {
    this.cloud.log("poller", "warn", `${this.mapping.queueArn}: ${error.message}`);
    await setTimeout(PAUSE_AFTER_FAILURE_MS);
  }
}

function recordOf(message: Message, eventSourceARN: string): object {
  const attributes = Object.entries(message.MessageAttributes ?? {}).map(([name, value]) => [
    name,
    { dataType: value.DataType, stringValue: value.StringValue, binaryValue: value.BinaryValue },
  ]);
  return {
    messageId: message.MessageId,
    receiptHandle: message.ReceiptHandle,
    body: message.Body,
    md5OfBody: message.MD5OfBody,
    attributes: message.Attributes,
    messageAttributes: Object.fromEntries(attributes),
    eventSource: "aws:sqs",
    eventSourceARN,
    awsRegion: REGION,
  };
}
