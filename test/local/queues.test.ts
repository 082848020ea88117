import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { SQS } from "@aws-sdk/client-sqs";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { ControlledClock, LocalStack } from "../../infra/local/index.ts";
import { SqsQueues } from "../../shared/aws/queues.ts";
import { startTestStack } from "../support/stack.ts";
import { configOf, DAY, MINUTE, SECOND, startForTest } from "./fixture.ts";

let stack: LocalStack;
let sqs: SQS;
let clock: ControlledClock;

beforeAll(async () => {
  stack = await startTestStack();
  sqs = new SQS(configOf(stack.deployments[0]));
  clock = stack.deployments[0].clock;
});
afterAll(() => stack.stop());

async function fifoWith(bodies, client = sqs) {
  const QueueName = `${randomUUID()}.fifo`;
  const { QueueUrl } = await client.createQueue({ QueueName, Attributes: { FifoQueue: "true" } });
  const send = (MessageBody, MessageDeduplicationId = randomUUID()) =>
    client.sendMessage({ QueueUrl, MessageBody, MessageGroupId: "group", MessageDeduplicationId });
  const receive = async (input) =>
    (await client.receiveMessage({ QueueUrl, MaxNumberOfMessages: 10, ...input })).Messages ?? [];
  for (const body of bodies) await send(body);
  return { QueueName, QueueUrl, send, receive };
}

const bodiesOf = (messages) => messages.map((message) => message.Body).join("");
const entriesOf = (messages) =>
  messages.map(({ MessageId, ReceiptHandle }) => ({ Id: MessageId, ReceiptHandle, VisibilityTimeout: 0 }));

test("a receive gives ten of a group, and no more until all are deleted", async () => {
  const { QueueUrl, receive } = await fifoWith("abcdefghijkl");
  const first = await receive();
  expect(bodiesOf(first)).toBe("abcdefghij");
  await sqs.deleteMessageBatch({ QueueUrl, Entries: entriesOf(first.slice(0, 9)) });
  expect(await receive()).toEqual([]);
  await sqs.deleteMessageBatch({ QueueUrl, Entries: entriesOf(first.slice(9)) });
  expect(bodiesOf(await receive())).toBe("kl");
});

test("a receive can be made to give just one", async () => {
  const { deployments } = await startForTest({ fifoMessagesPerReceive: 1 });
  const { receive } = await fifoWith("abc", new SQS(configOf(deployments[0])));
  expect(bodiesOf(await receive())).toBe("a");
});

test.each([
  ["a release", "abcd", (QueueUrl, Entries) => sqs.changeMessageVisibilityBatch({ QueueUrl, Entries })],
  ["a delete", "d", (QueueUrl, Entries) => sqs.deleteMessageBatch({ QueueUrl, Entries })],
  ["the visibility timeout", "abcd", () => clock.jump(30 * SECOND)],
])("a long poll wakes on %s, and order holds", async (_, expected, unblock) => {
  const { QueueUrl, receive } = await fifoWith("abcd");
  const taken = await receive({ MaxNumberOfMessages: 3 });
  const polling = receive({ WaitTimeSeconds: 20 });
  expect(await Promise.race([polling, setTimeout(200, "waiting")])).toBe("waiting");
  await unblock(QueueUrl, entriesOf(taken));
  expect(bodiesOf(await Promise.race([polling, setTimeout(15 * SECOND, [], { ref: false })]))).toBe(expected);
});

test("a receipt that has run out deletes nothing", async () => {
  const { QueueUrl, receive } = await fifoWith("ab");
  const [a, b] = await receive();
  await sqs.changeMessageVisibility({ QueueUrl, ReceiptHandle: b.ReceiptHandle, VisibilityTimeout: 60 });
  await clock.advance(30 * SECOND);
  expect(await sqs.deleteMessageBatch({ QueueUrl, Entries: entriesOf([a, b]) })).toMatchObject({
    Successful: [{ Id: b.MessageId }],
    Failed: [{ Id: a.MessageId, Code: "ReceiptHandleIsInvalid", SenderFault: true }],
  });
  await expect(sqs.deleteMessage({ QueueUrl, ReceiptHandle: a.ReceiptHandle })).rejects.toThrow("expired");
  expect(bodiesOf(await receive())).toBe("a");
});

test("the adapter takes a late delete for no failure, and gets the message again", async () => {
  const { QueueUrl } = await fifoWith("");
  const queues = new SqsQueues(sqs, QueueUrl.replace(/\.fifo$/, "-"));
  await queues.send("box", "one", "1");
  const [{ handle }] = await queues.receive("box");
  await clock.advance(MINUTE);
  await queues.delete("box", [handle]);
  expect(await queues.receive("box")).toMatchObject([{ body: "one" }]);
});

test("errors keep their names beside SQS's legacy codes", async () => {
  const { QueueName, QueueUrl } = await fifoWith("");
  const Attributes = { FifoQueue: "true", VisibilityTimeout: "1" };
  await expect(sqs.createQueue({ QueueName, Attributes })).rejects.toMatchObject({
    name: "QueueNameExists",
    Code: "QueueAlreadyExists",
  });
  await expect(sqs.receiveMessage({ QueueUrl: `${QueueUrl}x` })).rejects.toMatchObject({
    name: "QueueDoesNotExist",
    Code: "AWS.SimpleQueueService.NonExistentQueue",
  });
});

test("deduplication lasts five minutes", async () => {
  const { send, receive } = await fifoWith("");
  await send("a", "same");
  await clock.advance(4 * MINUTE);
  await send("b", "same");
  await clock.advance(MINUTE + SECOND);
  await send("c", "same");
  expect(bodiesOf(await receive())).toBe("ac");
});

test("messages vanish after the retention period", async () => {
  const { send, receive } = await fifoWith("a");
  await clock.advance(3 * DAY);
  await send("b");
  await clock.advance(DAY);
  expect(bodiesOf(await receive())).toBe("b");
});

test("a deleted queue's name is blocked for a minute", async () => {
  const { QueueName, QueueUrl, send } = await fifoWith("");
  await sqs.deleteQueue({ QueueUrl });
  await expect(send("a")).rejects.toMatchObject({ name: "QueueDoesNotExist" });
  await expect(sqs.createQueue({ QueueName })).rejects.toMatchObject({ name: "QueueDeletedRecently" });
  await clock.advance(MINUTE);
  expect(await sqs.createQueue({ QueueName, Attributes: { FifoQueue: "true" } })).toMatchObject({ QueueUrl });
});

test("a body may have just the characters of XML", async () => {
  const { send, receive } = await fifoWith(["🎳é"]);
  for (const body of ["\uffff", "\0", "\ud83c"]) {
    await expect(send(body)).rejects.toMatchObject({ name: "InvalidMessageContents" });
  }
  expect(bodiesOf(await receive())).toBe("🎳é");
});

test("names, ids and delays are checked", async () => {
  await expect(sqs.createQueue({ QueueName: "x".repeat(81) })).rejects.toThrow("1 to 80");
  await expect((await fifoWith("")).send("a", "x".repeat(129))).rejects.toThrow("1 to 128");
  const { QueueUrl } = await sqs.createQueue({ QueueName: "plain" });
  await expect(sqs.sendMessage({ QueueUrl, MessageBody: "a", DelaySeconds: 901 })).rejects.toThrow(
    "0 to 900",
  );
});

test.each([
  ["an empty body", { MessageBody: "" }, "MissingParameter"],
  ["a body past 1 MiB", { MessageBody: "x".repeat(1024 * 1024 + 1) }, "InvalidParameterValue"],
  ["no group", { MessageGroupId: undefined }, "MissingParameter"],
  ["no deduplication id", { MessageDeduplicationId: undefined }, "InvalidParameterValue"],
  ["a delay of its own", { DelaySeconds: 1 }, "InvalidParameterValue"],
])("a FIFO queue refuses a message with %s", async (_, change, name) => {
  const { QueueUrl, receive } = await fifoWith("");
  const message = { QueueUrl, MessageBody: "a", MessageGroupId: "g", MessageDeduplicationId: "1" };
  await expect(sqs.sendMessage({ ...message, ...change })).rejects.toMatchObject({ name });
  expect(await receive()).toEqual([]);
});

test.each([
  ["", "EmptyBatchRequest"],
  ["abcdefghijk", "TooManyEntriesInBatchRequest"],
  ["aa", "BatchEntryIdsNotDistinct"],
  ["a.", "InvalidBatchEntryId"],
])("a batch with the ids %j is refused", async (ids, name) => {
  const { QueueUrl } = await fifoWith("");
  const Entries = [...ids].map((Id) => ({ Id, ReceiptHandle: "handle" }));
  await expect(sqs.deleteMessageBatch({ QueueUrl, Entries })).rejects.toMatchObject({ name });
});

test("a group in flight holds up no other", async () => {
  const { QueueUrl, receive } = await fifoWith("ab");
  await receive({ MaxNumberOfMessages: 1 });
  await sqs.sendMessage({ QueueUrl, MessageBody: "c", MessageGroupId: "other", MessageDeduplicationId: "c" });
  expect(bodiesOf(await receive())).toBe("c");
});

test("a poll that loses a message to another waits on for the next", async () => {
  const { QueueUrl } = await sqs.createQueue({ QueueName: "rivals" });
  const polls = [1, 2].map(
    async () => (await sqs.receiveMessage({ QueueUrl, WaitTimeSeconds: 20 })).Messages,
  );
  await setTimeout(200);
  await sqs.sendMessage({ QueueUrl, MessageBody: "a" });
  await Promise.race(polls);
  await sqs.sendMessage({ QueueUrl, MessageBody: "b" });
  expect((await Promise.all(polls)).map(bodiesOf).sort()).toEqual(["a", "b"]);
});

test("a message that has used up its receives moves to the dead-letter queue", async () => {
  const dead = await sqs.createQueue({ QueueName: "dead" });
  const attributes = async () =>
    (await sqs.getQueueAttributes({ ...dead, AttributeNames: ["All"] })).Attributes;
  const RedrivePolicy = JSON.stringify({
    deadLetterTargetArn: (await attributes()).QueueArn,
    maxReceiveCount: 2,
  });
  const { QueueUrl } = await sqs.createQueue({ QueueName: "failing", Attributes: { RedrivePolicy } });
  await sqs.sendMessage({ QueueUrl, MessageBody: "a" });
  const receive = async () =>
    bodiesOf((await sqs.receiveMessage({ QueueUrl, VisibilityTimeout: 0 })).Messages ?? []);
  expect([await receive(), await receive(), await receive()]).toEqual(["a", "a", ""]);
  expect(await attributes()).toMatchObject({ ApproximateNumberOfMessages: "1" });
});

test("queues are listed a minute late, and in pages", async () => {
  for (const name of "abc") await sqs.createQueue({ QueueName: `listed-${name}` });
  const list = (NextToken) => sqs.listQueues({ QueueNamePrefix: "listed-", MaxResults: 2, NextToken });
  expect((await list()).QueueUrls).toBeUndefined();
  await clock.advance(MINUTE);
  const first = await list();
  const second = await list(first.NextToken);
  expect([...first.QueueUrls, ...second.QueueUrls].map((url) => url.at(-1)).join("")).toBe("abc");
  expect(second.NextToken).toBeUndefined();
});
