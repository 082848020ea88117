import { appendFileSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SQS } from "@aws-sdk/client-sqs";
import { describe, expect, onTestFinished, test } from "vitest";
import { lockDirectory } from "../../infra/local/data-directory.ts";
import { Journal } from "../../infra/local/journal.ts";
import { HOLD, timing } from "../support/apex-xml.ts";
import { attachedTo, temporaryDirectory } from "./data-fixture.ts";
import { upload } from "./files-fixture.ts";
import { configOf, DAY, MINUTE, SECOND, startForTest } from "./fixture.ts";
import { application } from "./wos-fixture.ts";

function queuesOf(deployment) {
  const sqs = new SQS(configOf(deployment));
  const at = (name) => ({ QueueUrl: `${deployment.aws.endpoint}/000000000000/${name}` });
  const receive = async (name, input = {}) =>
    (await sqs.receiveMessage({ ...at(name), MaxNumberOfMessages: 10, ...input })).Messages ?? [];
  return {
    receive,
    bodies: async (name) => (await receive(name)).map(({ Body }) => Body).join(""),
    create: (QueueName, Attributes) => sqs.createQueue({ QueueName, Attributes }),
    destroy: (name) => sqs.deleteQueue(at(name)),
    send: (name, MessageBody, input = { MessageGroupId: "g", MessageDeduplicationId: MessageBody }) =>
      sqs.sendMessage({ ...at(name), MessageBody, ...input }),
    remove: (name, { ReceiptHandle }) => sqs.deleteMessage({ ...at(name), ReceiptHandle }),
  };
}

test("a restart changes nothing that a caller of SQS could see", async () => {
  const data = temporaryDirectory();
  const first = await startForTest({ data });
  let sqs = queuesOf(first.deployments[0]);
  await sqs.create("q.fifo", { FifoQueue: "true", VisibilityTimeout: "120" });
  await sqs.create("later");
  await sqs.create("brief", { MessageRetentionPeriod: "240" });
  await sqs.create("gone");
  await sqs.destroy("gone");
  for (const body of "abcde") await sqs.send("q.fifo", body);
  const MessageAttributes = { lane: { DataType: "String", StringValue: "7" } };
  await sqs.send("later", "😀", { DelaySeconds: 240, MessageAttributes });
  await sqs.send("brief", "old", {});
  await first.deployments[0].clock.advance(2 * MINUTE);
  const [a, b] = await sqs.receive("q.fifo", { MaxNumberOfMessages: 3 });
  await sqs.remove("q.fifo", a);
  await first.stop();

  const [deployment] = (await startForTest({ data })).deployments;
  sqs = queuesOf(deployment);
  expect([await sqs.bodies("q.fifo"), await sqs.bodies("later")]).toEqual(["", ""]);
  await expect(sqs.bodies("gone")).rejects.toMatchObject({ name: "QueueDoesNotExist" });
  await sqs.remove("q.fifo", b);
  for (const body of "adf") await sqs.send("q.fifo", body);

  await deployment.clock.advance(3 * MINUTE + SECOND);
  await sqs.send("q.fifo", "a");
  expect(await sqs.bodies("q.fifo")).toBe("cdefa");
  expect(await sqs.receive("later", { MessageAttributeNames: ["All"] })).toMatchObject([
    { Body: "😀", MessageAttributes },
  ]);
  expect(await sqs.bodies("brief")).toBe("");
});

test("held data, tokens, files, timers and the moved clock outlast a stop", async () => {
  const data = temporaryDirectory();
  const first = await startForTest({ data });
  const [before] = first.deployments;
  await before.clock.advance(DAY);
  const token = await before.issueToken("betty@example.com");
  const { file } = await upload(before, Buffer.from("300"));
  const [fred, betty] = [await attachedTo(before, "fred"), await attachedTo(before, "betty", token)];
  for (const content of ["answered", "unanswered", "last"]) await fred.send(betty.name, content, HOLD);
  await fred.send("wilma@example.com", "soon", HOLD, timing({ noLaterThan: DAY, reportErrors: true }));
  await betty.receive();
  await betty.take();
  await betty.unread();
  await before.clock.settle();
  const schedules = await before.schedules();
  await first.stop();

  const [after] = (await startForTest({ data })).deployments;
  expect(after).toMatchObject({ tokens: before.tokens, adminToken: before.adminToken });
  expect(after.clock.now() - Date.now()).toBeGreaterThan(DAY - MINUTE);
  expect(schedules).not.toEqual([]);
  expect(await after.schedules()).toEqual(schedules);
  expect(await (await attachedTo(after, "betty", token)).read(2)).toEqual(["unanswered", "last"]);
  const { url } = await (await application(after)).call("WOS_GetFile", { file });
  expect(await (await fetch(url)).text()).toBe("300");
});

describe("the directory", () => {
  test("is refused if it has other files, which are left alone", async () => {
    const data = temporaryDirectory();
    writeFileSync(join(data, "lock"), "mine");
    await expect(startForTest({ data })).rejects.toThrow("it has other files, such as lock");
    await expect(startForTest({ data: join(data, "lock") })).rejects.toThrow("it is a file");
    expect(readdirSync(data)).toEqual(["lock"]);
  });

  test("has one user at a time, by whatever path", () => {
    const [data, link] = [temporaryDirectory(), join(temporaryDirectory(), "link")];
    writeFileSync(join(data, ".gitkeep"), "");
    symlinkSync(data, link);
    const unlock = lockDirectory(data);
    expect(() => lockDirectory(link)).toThrow(`Process ${process.pid} is using ${link}`);
    unlock();
    onTestFinished(lockDirectory(link));
  });
});

describe("the journal", () => {
  function journalWith(ending) {
    const directory = temporaryDirectory();
    new Journal(directory).set("a", 1);
    const file = join(directory, "journal.jsonl");
    appendFileSync(file, ending);
    return { directory, file };
  }

  test("drops the line that a kill cut short", () => {
    const { directory } = journalWith('["a",2');
    new Journal(directory).set("b", 3);
    expect(new Journal(directory).under("")).toEqual(Object.entries({ a: 1, b: 3 }));
  });

  test("opens as an editor saved it", () => {
    const { directory, file } = journalWith('\n["b",2]');
    writeFileSync(file, `\ufeff${readFileSync(file, "utf8").replaceAll("\n", "\r\n")}`);
    expect(new Journal(directory).under("")).toEqual(Object.entries({ a: 1, b: 2 }));
  });

  test.for(["[oops\n", '"text"\n', "[]\n"])("names the damaged line %j, and is left as it is", (line) => {
    const { directory, file } = journalWith(line);
    const damaged = readFileSync(file, "utf8");
    expect(() => new Journal(directory)).toThrow(`Line 3 of ${file} is damaged`);
    expect(readFileSync(file, "utf8")).toBe(damaged);
  });

  test("of a later format is refused, and a missing file is named", () => {
    const { directory, file } = journalWith("");
    expect(() => new Journal(directory).content("a")).toThrow(/content-\w+ is missing/);
    writeFileSync(file, '{"format":2}\n');
    expect(() => new Journal(directory)).toThrow("not a journal that this release can open");
  });

  test("does not grow with changes that no longer count", () => {
    const { directory, file } = journalWith("");
    const journal = new Journal(directory);
    for (let round = 0; round < 20; round++) journal.set("b", [round, "x".repeat(1_000_000)]);
    expect(statSync(file).size).toBeLessThan(10_000_000);
    const reopened = new Journal(directory);
    expect([reopened.get("a"), reopened.get("b")[0]]).toEqual([1, 19]);
  });
});
