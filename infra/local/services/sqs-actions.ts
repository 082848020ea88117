/** SQS's actions on the messages of one queue: each checks its input, calls the queue, and words the answer. */

import { createHash } from "node:crypto";
import { SECOND } from "../../../shared/core/limits.ts";
import { sum } from "../../../shared/core/values/lists.ts";
import { ACCOUNT } from "../account.ts";
import { ServiceError } from "./service.ts";
import {
  checkBatch,
  checkBody,
  checkedNumber,
  checkFifoId,
  invalid,
  MAX_BYTES,
  refusal,
} from "./sqs-checks.ts";
import type { Attributes, Message } from "./sqs-message.ts";
import { type Entry, isInFlight, type Queue } from "./sqs-queue.ts";

/** The parameters of all actions together. */
export interface Input {
  readonly QueueName?: string;
  readonly QueueUrl?: string;
  readonly QueueNamePrefix?: string;
  readonly MaxResults?: number;
  readonly NextToken?: string;
  readonly Attributes?: Attributes;
  readonly AttributeNames?: readonly string[];
  readonly MessageBody?: string;
  readonly MessageAttributes?: Message["messageAttributes"];
  readonly MessageGroupId?: string;
  readonly MessageDeduplicationId?: string;
  readonly DelaySeconds?: number;
  readonly MaxNumberOfMessages?: number;
  readonly WaitTimeSeconds?: number;
  readonly VisibilityTimeout?: number;
  readonly MessageAttributeNames?: readonly string[];
  readonly MessageSystemAttributeNames?: readonly string[];
  readonly ReceiptHandle?: string;
  readonly Id?: string;
  readonly Entries?: readonly Input[];
}

type Action = (queue: Queue, input: Input) => object;

export const MESSAGE_ACTIONS: ReadonlyMap<string, Action> = new Map([
  ["SendMessage", send],
  ["SendMessageBatch", batchOf(send)],
  ["DeleteMessage", remove],
  ["DeleteMessageBatch", batchOf(remove)],
  ["ChangeMessageVisibility", changeVisibility],
  ["ChangeMessageVisibilityBatch", batchOf(changeVisibility)],
  ["PurgeQueue", purge],
]);

function send(queue: Queue, input: Input): object {
  const { MessageBody: body = "", MessageAttributes: messageAttributes = {}, MessageGroupId } = input;
  const { MaximumMessageSize, DelaySeconds } = queue.attributes;
  checkBody(body);
  checkFifoId(MessageGroupId);
  if (sizeOf(input) > Number(MaximumMessageSize))
    throw invalid(`A message of this queue has at most ${MaximumMessageSize} bytes.`);
  const delayMs = checkedNumber("DelaySeconds", input.DelaySeconds ?? DelaySeconds) * SECOND;
  const { messageId, sequenceNumber } = queue.send({
    body,
    messageAttributes,
    delayUntil: delayMs > 0 ? Date.now() + delayMs : undefined,
    messageGroupId: MessageGroupId,
    messageDeduplicationId: deduplicationIdOf(queue, input),
  });
  return { MessageId: messageId, SequenceNumber: sequenceNumber, MD5OfMessageBody: hash("md5", body) };
}

/** Also checks what else sets a send to a FIFO queue apart from one to a standard queue. */
function deduplicationIdOf(queue: Queue, input: Input): string | undefined {
  const { MessageDeduplicationId: id, MessageBody = "" } = input;
  checkFifoId(id);
  if (!queue.isFifo) {
    if (id !== undefined) throw invalid("Only a FIFO queue takes a MessageDeduplicationId.");
    return undefined;
  }
  if (input.MessageGroupId === undefined)
    throw refusal("MissingParameter", "A FIFO queue needs a MessageGroupId.");
  if (input.DelaySeconds) throw invalid("A FIFO queue takes no DelaySeconds for a single message.");
  if (id !== undefined) return id;
  if (queue.attributes.ContentBasedDeduplication === "true") return hash("sha256", MessageBody);
  throw invalid("A FIFO queue needs a MessageDeduplicationId, unless it has ContentBasedDeduplication.");
}

/** A FIFO queue honours a handle only while its message is in flight. A standard queue ignores one that is outdated. */
function remove(queue: Queue, { ReceiptHandle = "" }: Input): object {
  const entry = queue.find(ReceiptHandle);
  if (queue.isFifo && !(entry && isInFlight(entry))) throw expiredHandle();
  if (entry) queue.delete(entry);
  return {};
}

function changeVisibility(queue: Queue, { ReceiptHandle = "", VisibilityTimeout }: Input): object {
  const seconds = checkedNumber("VisibilityTimeout", VisibilityTimeout);
  const entry = queue.find(ReceiptHandle);
  if (!entry) throw expiredHandle();
  if (!isInFlight(entry)) throw refusal("MessageNotInflight", "The message is not in flight.");
  queue.hide(entry, ReceiptHandle, seconds * SECOND);
  return {};
}

function purge(queue: Queue): object {
  queue.purge();
  return {};
}

/** A batch succeeds as a whole, and lists the entries that were refused. */
function batchOf(action: Action): Action {
  return (queue, { Entries = [] }) => {
    checkBatch(Entries.map(({ Id = "" }) => Id));
    if (sum(Entries, sizeOf) > MAX_BYTES)
      throw refusal("BatchRequestTooLong", `A batch has at most ${MAX_BYTES} bytes.`);
    const [Successful, Failed]: [object[], object[]] = [[], []];
    for (const entry of Entries) {
      try {
        Successful.push({ Id: entry.Id, ...action(queue, entry) });
      } catch (error) {
        if (!(error instanceof ServiceError)) throw error;
        Failed.push({ Id: entry.Id, SenderFault: true, Code: error.code, Message: error.message });
      }
    }
    return { Successful, Failed };
  };
}

/** A message as ReceiveMessage gives it, with just the attributes that were asked for. */
export function describeMessage({ message, delivery }: Entry, input: Input): object {
  const system = {
    SenderId: ACCOUNT,
    SentTimestamp: String(message.sentTimestamp),
    ApproximateReceiveCount: String(delivery.count),
    ApproximateFirstReceiveTimestamp: String(delivery.firstAt),
    MessageGroupId: message.messageGroupId,
    MessageDeduplicationId: message.messageDeduplicationId,
    SequenceNumber: message.sequenceNumber,
  };
  return {
    MessageId: message.messageId,
    ReceiptHandle: delivery.lease?.receiptHandle,
    Body: message.body,
    MD5OfBody: hash("md5", message.body),
    Attributes: selected(system, input.MessageSystemAttributeNames ?? input.AttributeNames),
    MessageAttributes: selected(message.messageAttributes, input.MessageAttributeNames),
  };
}

/** The attributes that `names` asks for, if any. `All` stands for every name, and `x.*` for those that begin with `x`. */
export function selected(attributes: object, names: readonly string[] = []): object | undefined {
  const isWanted = (name: string): boolean =>
    names.some(
      (each) =>
        each === "All" || each === name || (each.endsWith(".*") && name.startsWith(each.slice(0, -2))),
    );
  const wanted = Object.entries(attributes).filter(([name]) => isWanted(name));
  return wanted.length > 0 ? Object.fromEntries(wanted) : undefined;
}

function sizeOf({ MessageBody = "", MessageAttributes = {} }: Input): number {
  const attributeBytes = sum(
    Object.entries(MessageAttributes),
    ([name, { DataType, StringValue = "", BinaryValue = "" }]) =>
      Buffer.byteLength(name + DataType + StringValue) + Buffer.byteLength(BinaryValue, "base64"),
  );
  return Buffer.byteLength(MessageBody) + attributeBytes;
}

function expiredHandle(): ServiceError {
  return refusal("ReceiptHandleIsInvalid", "The receipt handle has expired.");
}

function hash(algorithm: string, text: string): string {
  return createHash(algorithm).update(text).digest("hex");
}
