/** The `Queues` port, on SQS FIFO queues that are created when they are first sent to. */

import { randomUUID } from "node:crypto";
import {
  type BatchResultErrorEntry,
  ChangeMessageVisibilityBatchCommand,
  CreateQueueCommand,
  DeleteMessageBatchCommand,
  DeleteQueueCommand,
  ReceiveMessageCommand,
  SendMessageCommand,
  type SQSClient,
} from "@aws-sdk/client-sqs";
import { DAY, SECOND, VISIBILITY_MS } from "../core/limits.ts";
import type { Queues, Received } from "../core/ports.ts";
import { chunks } from "../core/values/lists.ts";
import { decodeBody, encodeBody } from "./body.ts";
import { unlessError } from "./client-config.ts";
import { backOff } from "./clock.ts";
import { unlessMissing } from "./sqs-client.ts";

const BATCH_ENTRIES = 10;
/** A new queue may take a second or more to become known everywhere. These retries span about three. */
const NEW_QUEUE_RETRIES = 7;

const ATTRIBUTES = {
  FifoQueue: "true",
  MessageRetentionPeriod: String((14 * DAY) / SECOND),
  VisibilityTimeout: String(VISIBILITY_MS / SECOND),
  SqsManagedSseEnabled: "true",
};

export class SqsQueues implements Queues {
  private readonly client: SQSClient;
  private readonly urlPrefix: string;

  /** `urlPrefix` is a queue's URL up to and including the deployment's queue prefix. */
  constructor(client: SQSClient, urlPrefix: string) {
    this.client = client;
    this.urlPrefix = urlPrefix;
  }

  async send(name: string, body: string, dedupeId: string): Promise<void> {
    const input = {
      QueueUrl: this.urlOf(name),
      MessageBody: encodeBody(body),
      MessageGroupId: "mailbox",
      MessageDeduplicationId: dedupeId,
    };
    const trySend = (): Promise<unknown> => unlessMissing(this.client.send(new SendMessageCommand(input)));
    if (await trySend()) return;

    await this.create(input.QueueUrl);
    for (let attempt = 0; !(await trySend()); attempt++) {
      if (attempt === NEW_QUEUE_RETRIES)
        throw new Error(`Queue ${name} was created, but SQS cannot find it.`);
      await backOff(attempt);
    }
  }

  async receive(name: string): Promise<Received[]> {
    const command = new ReceiveMessageCommand({
      QueueUrl: this.urlOf(name),
      MaxNumberOfMessages: BATCH_ENTRIES,
      // A short poll asks only some of SQS's servers, and may find nothing in a queue that has messages.
      WaitTimeSeconds: 1,
      // If the answer is lost, the SDK's retry gets the same messages instead of a blocked group.
      ReceiveRequestAttemptId: randomUUID(),
    });
    const output = await unlessMissing(this.client.send(command));
    return (output?.Messages ?? []).map(({ Body = "", ReceiptHandle = "" }) => ({
      body: decodeBody(Body),
      handle: ReceiptHandle,
    }));
  }

  async delete(name: string, handles: readonly string[]): Promise<void> {
    for (const Entries of batchesOf(handles)) {
      const { Failed = [] } = await this.client.send(
        new DeleteMessageBatchCommand({ QueueUrl: this.urlOf(name), Entries }),
      );
      // A FIFO queue refuses a handle that has run out. The message comes again and is known for a repeat,
      // so failing would only make the reader be sent everything anew.
      const failed = Failed.filter((entry) => entry.Code !== "ReceiptHandleIsInvalid");
      throwIfAny(failed, `delete from queue ${name}`);
    }
  }

  async release(name: string, handles: readonly string[]): Promise<void> {
    for (const entries of batchesOf(handles)) {
      const command = new ChangeMessageVisibilityBatchCommand({
        QueueUrl: this.urlOf(name),
        Entries: entries.map((entry) => ({ ...entry, VisibilityTimeout: 0 })),
      });
      const output = await unlessMissing(this.client.send(command));
      // SQS reports an expired handle as the sender's fault. That message is visible again already, so it is no failure.
      throwIfAny(output?.Failed?.filter((entry) => !entry.SenderFault) ?? [], `release to queue ${name}`);
    }
  }

  async destroy(name: string): Promise<void> {
    await unlessMissing(this.client.send(new DeleteQueueCommand({ QueueUrl: this.urlOf(name) })));
  }

  private async create(url: string): Promise<void> {
    const QueueName = url.slice(url.lastIndexOf("/") + 1);
    const command = new CreateQueueCommand({ QueueName, Attributes: ATTRIBUTES });
    // That error means that another sender made it first, with the attributes of another release.
    await unlessError("QueueNameExists", this.client.send(command));
  }

  private urlOf(name: string): string {
    return `${this.urlPrefix}${name}.fifo`;
  }
}

function batchesOf(handles: readonly string[]): { Id: string; ReceiptHandle: string }[][] {
  const entries = handles.map((ReceiptHandle, index) => ({ Id: String(index), ReceiptHandle }));
  return chunks(entries, BATCH_ENTRIES);
}

/** A batch call succeeds as a whole even when its entries fail. */
function throwIfAny(failed: readonly BatchResultErrorEntry[], action: string): void {
  if (failed.length === 0) return;
  throw new Error(`SQS could not ${action}: ${failed.map((entry) => entry.Code).join(", ")}`);
}
