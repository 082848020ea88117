/**
 * What the core may expect of `Queues`. The local stack's SQS and the simulation's are our own, so fauxqs, which is
 * somebody else's reading of SQS, is held to the same tests.
 */

import { setTimeout } from "node:timers/promises";
import { CreateQueueCommand, SQSClient } from "@aws-sdk/client-sqs";
import { buildApp } from "fauxqs";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { SqsQueues } from "../../shared/aws/queues.ts";
import { VISIBILITY_MS } from "../../shared/core/limits.ts";
import { MemoryQueues } from "../../simulation/world/queues.ts";
import { credentials } from "../infra/services.ts";
import { openLocalSqs } from "./services.ts";

const fauxqs = buildApp({ logger: false });
const endpoint = await fauxqs.listen({ host: "127.0.0.1", port: 0 });
const local = await openLocalSqs();
afterAll(local.close);
afterAll(() => fauxqs.close());

async function queuesAt(endpoint) {
  const sqs = new SQSClient({ endpoint, region: "us-east-1", credentials, useQueueUrlAsEndpoint: false });
  const { QueueUrl: urlPrefix } = await sqs.send(new CreateQueueCommand({ QueueName: "mine-" }));
  return new SqsQueues(sqs, urlPrefix);
}

const clock = { now: () => Date.now(), sleep: setTimeout };
const handlesOf = (messages) => messages.map(({ handle }) => handle);

describe.each([
  ["SqsQueues on fauxqs", await queuesAt(endpoint)],
  ["SqsQueues on the local stack's SQS", await queuesAt(local.endpoint)],
  ["MemoryQueues", new MemoryQueues(clock)],
])("%s", (_, queues) => {
  /** A receive may give any number from the head. */
  async function take(name, count) {
    const bodies = [];
    while (bodies.length < count) {
      const messages = await queues.receive(name);
      expect(messages.length).toBeGreaterThan(0);
      expect(messages.length).toBeLessThanOrEqual(10);
      await queues.delete(name, handlesOf(messages));
      bodies.push(...messages.map(({ body }) => body));
    }
    return bodies;
  }

  test.each([
    ["legal", "plain \r\né"],
    ["astral", "😀"],
    ["illegal", "\ufffe\uffff\0"],
    ["marked", "base64:AAAA"],
    ["empty", ""],
    ["largest", "\uffff".repeat(136_000)],
  ])("a body that is %s arrives unchanged in a new queue", async (name, body) => {
    await queues.send(name, body, "1");
    expect(await queues.receive(name)).toMatchObject([{ body }]);
  });

  test("messages come in the order sent, even with equal bodies", async () => {
    const bodies = Array.from({ length: 12 }, (_, n) => String(n % 5));
    for (const [n, body] of bodies.entries()) await queues.send("order", body, String(n));
    expect(await take("order", 12)).toEqual(bodies);
  });

  test("a repeated id stores nothing, even once the first message is deleted", async () => {
    await Promise.all([queues.send("repeat", "one", "1"), queues.send("repeat", "one", "1")]);
    expect(await take("repeat", 1)).toEqual(["one"]);
    await queues.send("repeat", "other", "1");
    await queues.send("repeat", "two", "2");
    expect(await take("repeat", 1)).toEqual(["two"]);
  });

  test("a received message blocks those behind it, and is first again when released", async () => {
    await queues.send("block", "one", "1");
    const first = await queues.receive("block");
    await queues.send("block", "two", "2");
    expect(await queues.receive("block")).toEqual([]);
    await queues.release("block", handlesOf(first));
    expect(await take("block", 2)).toEqual(["one", "two"]);
  });

  test("a message that is left comes again by itself, under a new handle", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    await queues.send("left", "one", "1");
    const [first] = await queues.receive("left");
    vi.setSystemTime(Date.now() + VISIBILITY_MS);
    const [again] = await queues.receive("left");
    expect(again.body).toBe("one");
    expect(again.handle).not.toBe(first.handle);
  });

  test("a late release does not bring back a deleted message", async () => {
    await queues.send("late", "one", "1");
    const handles = handlesOf(await queues.receive("late"));
    await queues.delete("late", handles);
    await queues.release("late", handles);
    expect(await queues.receive("late")).toEqual([]);
  });

  test("a destroyed queue is empty, and can be released to and destroyed again", async () => {
    await queues.send("gone", "one", "1");
    const handles = handlesOf(await queues.receive("gone"));
    await queues.destroy("gone");
    await queues.release("gone", handles);
    await queues.destroy("gone");
    expect(await queues.receive("gone")).toEqual([]);
  });

  test("deleting from a missing queue fails, unless there is nothing to delete", async () => {
    await queues.delete("missing", []);
    await expect(queues.delete("missing", ["handle"])).rejects.toThrow();
  });
});
