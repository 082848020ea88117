/** What SQS refuses, and the errors with which it does so. */

import { type AwsResponse, json, ServiceError } from "./service.ts";
import type { Attributes } from "./sqs-message.ts";

const QUEUE_NAME = /^(?=.{1,80}$)[\w-]+(\.fifo)?$/;
const FIFO_ID = /^[!-~]{1,128}$/;
const ENTRY_ID = /^[\w-]{1,80}$/;
const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
const MAX_BATCH_ENTRIES = 10;
export const MAX_BYTES = 1024 * 1024;

/** The bounds of numbers, whether they are a queue's attributes or a call's parameters. */
const RANGES: Readonly<Record<string, readonly [min: number, max: number]>> = {
  VisibilityTimeout: [0, 43_200],
  DelaySeconds: [0, 900],
  MaximumMessageSize: [1024, MAX_BYTES],
  MessageRetentionPeriod: [60, 1_209_600],
  ReceiveMessageWaitTimeSeconds: [0, 20],
  WaitTimeSeconds: [0, 20],
  MaxNumberOfMessages: [1, 10],
  MaxResults: [1, 1000],
};

/** SQS sends these beside an error's name, and the SDK reads them first. */
const LEGACY_CODES: Readonly<Record<string, string>> = {
  QueueDoesNotExist: "AWS.SimpleQueueService.NonExistentQueue",
  QueueNameExists: "QueueAlreadyExists",
};

export function errorResponse({ status, code, message }: ServiceError): AwsResponse {
  const legacy = LEGACY_CODES[code];
  const headers = legacy ? { "x-amzn-query-error": `${legacy};Sender` } : {};
  return json(status, { __type: `com.amazonaws.sqs#${code}`, message }, headers);
}

export function refusal(code: string, message: string): ServiceError {
  return new ServiceError(400, code, message);
}

export function invalid(message: string): ServiceError {
  return refusal("InvalidParameterValue", message);
}

export function checkedNumber(name: string, given: unknown, code = "InvalidParameterValue"): number {
  const [min = 0, max = 0] = RANGES[name] ?? [];
  const value = Number(given);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw refusal(code, `${name} is ${given}, and must be a whole number from ${min} to ${max}.`);
}

export function checkQueueName(name: string): void {
  if (!QUEUE_NAME.test(name))
    throw invalid("A queue's name is 1 to 80 letters, digits, hyphens or underscores.");
}

export function checkAttributes(name: string, attributes: Attributes): void {
  if (name.endsWith(".fifo") !== (attributes.FifoQueue === "true"))
    throw invalid("A queue's name ends in .fifo if its attribute FifoQueue is true, and only then.");
  for (const [attribute, value] of Object.entries(attributes))
    if (Object.hasOwn(RANGES, attribute)) checkedNumber(attribute, value, "InvalidAttributeValue");
  try {
    JSON.parse(attributes.RedrivePolicy || "{}");
  } catch {
    throw refusal("InvalidAttributeValue", "RedrivePolicy is not JSON.");
  }
}

export function checkBody(body: string): void {
  if (body === "") throw refusal("MissingParameter", "A message needs a MessageBody.");
  if (NOT_XML.test(body))
    throw refusal("InvalidMessageContents", "A message may have only the characters that XML allows.");
}

export function checkFifoId(id: string | undefined): void {
  if (id !== undefined && !FIFO_ID.test(id))
    throw invalid("A group or deduplication id is 1 to 128 ASCII letters, digits or punctuation marks.");
}

export function checkBatch(ids: readonly string[]): void {
  if (ids.length === 0) throw refusal("EmptyBatchRequest", "A batch needs at least one entry.");
  if (ids.length > MAX_BATCH_ENTRIES)
    throw refusal("TooManyEntriesInBatchRequest", `A batch has at most ${MAX_BATCH_ENTRIES} entries.`);
  if (!ids.every((id) => ENTRY_ID.test(id)))
    throw refusal("InvalidBatchEntryId", "An entry's Id is 1 to 80 letters, digits, hyphens or underscores.");
  if (new Set(ids).size < ids.length) throw refusal("BatchEntryIdsNotDistinct", "Two entries have one Id.");
}
