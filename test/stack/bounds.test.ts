import { describe, expect } from "vitest";
import { DAY, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { OK } from "../support/apex-client.ts";
import { attach, data, HOLD, statusRequest } from "../support/apex-xml.ts";
import { fault, numbered, refusal } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { command, field, VERSION } from "../support/wos-client.ts";

const KIB = 1024;
const MIB = 1024 * KIB;

const memorySizes = new Set();
const test = testOnOwnStack({
  editTemplate({ Resources }) {
    for (const [id, { Type, Properties }] of Object.entries(Resources))
      if (Type === "AWS::Lambda::Function" && /Session|Deadline/.test(id))
        memorySizes.add(Properties.MemorySize);
  },
});

/** Resolves once the handlers of all that `client` has sent have finished. */
async function handled(client, clock) {
  await client.socket.ping();
  await clock.settle();
}

describe("just past a default limit", () => {
  test("APEX names the limit and goes on serving", async ({ world }) => {
    const fred = await world.attach("fred");
    const toSelf = (content) => data({ from: fred.name, to: [fred.name], content });
    for (const [payload, limit] of [
      [toSelf("x".repeat(256 * KIB + 1 - toSelf("").length)), "262144 bytes"],
      [toSelf("<a>".repeat(63) + "</a>".repeat(63)), "64 elements"],
      [data({ from: fred.name, to: numbered(101).map((n) => world.name(n)) }), "100 recipients"],
    ]) {
      expect(await fred.request(payload)).toEqual(refusal(554, limit));
    }
    const more = numbered(100, 2).map((n) => attach(world.name(`fred/${n}`), Number(n)));
    expect(await fred.requestAll(more)).toEqual([...Array(99).fill(OK), refusal(554, "100 attachments")]);
  });

  test("WOS names the limit and goes on serving", async ({ world }) => {
    const alpha = await world.application("alpha");
    const message = { host: alpha.node, version: VERSION, triplets: [command("bowl")] };
    for (const [params, reason, limit] of [
      [{ ...message, triplets: [field("", "x".repeat(256 * KIB - 11))] }, "limit-exceeded", "262144"],
      [{ ...message, version: `${"é".repeat(224)}x` }, "invalid-params", "448"],
    ] as const) {
      expect(await alpha.refusal("WOSP_SendMessage", params)).toEqual(fault(reason, limit));
    }
    alpha.socket.send("[".repeat(65) + "]".repeat(65));
    expect((await alpha.response(null)).error).toEqual(fault("limit-exceeded", "64"));
    alpha.startAll(Array(101).fill(["WOS_RegisterReplyServer"]));
    expect((await alpha.response(null)).error).toEqual(fault("limit-exceeded", "100"));
    await alpha.register("Reply");
    alpha.socket.send(" ".repeat(32 * KIB + 1));
    expect(await alpha.socket.closed).toBe(1009);
  });
});

test("the bulkiest input within the limits fits a heap of 256 MB", async ({ world }) => {
  const [fred, alpha] = await Promise.all([world.attach("fred"), world.application("alpha")]);
  const content = `<a>€${"<b/>".repeat(62_000)}</a>`;
  const to = [fred.name, ...numbered(99).map((n) => world.name(n))];
  expect(await fred.request(data({ from: fred.name, to, content }))).toEqual(OK);
  expect((await fred.receive()).content === content).toBe(true);
  await alpha.send(alpha.node, Array(37_000).fill(field("", "")));
  expect((await alpha.get(await alpha.serve())).triplets).toHaveLength(37_000);

  expect([...memorySizes]).toEqual([256]);
  // V8 adds the young generation to the cap. A thread without one has gigabytes.
  const heapsIn = ({ workers }) =>
    workers.flatMap((each) => [each.javascriptHeap.memoryLimit, ...heapsIn(each)]);
  process.report.excludeNetwork = true;
  const capped = heapsIn(process.report.getReport()).filter((bytes) => bytes < 512 * MIB);
  expect(capped.length, "the authorizer and both session functions").toBeGreaterThanOrEqual(3);
});

test("abandoned segments stop at 8 MiB, and go with their connection", async ({
  world,
  clock,
  deployment,
}) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney")]);
  const text = "x".repeat(32_000);
  const stored = async () => (await deployment.items()).filter(({ sk }) => sk.startsWith("segment"));
  for (let first = 0; first < 280; first += 10) {
    for (const id of numbered(10, first)) fred.socket.send(`MSG s${id} ${text.length} 1/2\n${text}`);
    await handled(fred, clock);
  }
  expect(await fred.answerTo("s279")).toEqual(refusal(554, String(8 * MIB)));
  const bytes = (await stored()).filter((item) => item.text).length * text.length;
  expect(bytes).toBeGreaterThan(0);
  expect(bytes).toBeLessThanOrEqual(8 * MIB);

  await barney.send(barney.name, text + text);
  expect(await barney.read(1)).toEqual([text + text]);
  await Promise.all([fred.socket.close(), barney.socket.close()]);
  await expect.poll(async () => (await stored()).length, { timeout: MINUTE, interval: 500 }).toBe(0);
});

test("unanswered live data leaves only outcomes, which expire", async ({ world, clock, deployment }) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney", { batch: "1" })]);
  const rows = async () =>
    (await deployment.items()).filter((item) => JSON.stringify(item).includes(barney.name));
  await clock.settle();
  const before = new Set((await rows()).map(({ pk, sk }) => `${pk} ${sk}`));
  const added = async () => (await rows()).filter(({ pk, sk }) => !before.has(`${pk} ${sk}`));
  await fred.sendAll(barney.name, numbered(100));
  expect(await added()).toEqual([]);
  await fred.sendAll(barney.name, numbered(10), statusRequest());

  await clock.advance(6 * MINUTE);
  await Promise.all([fred.socket.ping(), barney.socket.ping()]);
  await clock.advance(6 * MINUTE);
  expect(await fred.reports(10)).toEqual(Array(10).fill("example.com 1 550"));
  const outcomes = await added();
  expect(outcomes).toHaveLength(10);
  for (const { ttl } of outcomes) expect(ttl * SECOND).toBeLessThan(clock.now() + DAY);
});

test("a flood stops at 10,000 messages, and others are served meanwhile", async ({
  world,
  clock,
  deployment,
}) => {
  const [fred, wilma] = await Promise.all([world.attach("fred", { batch: "1" }), world.attach("wilma")]);
  const to = world.name("barney");
  const hundred = numbered(100).map((content) =>
    data({ from: fred.name, to: [to], content, options: [HOLD] }),
  );
  for (const round of numbered(10)) {
    const flood = Promise.all(numbered(10).map(() => fred.requestAll(hundred)));
    await wilma.send(wilma.name, round, HOLD);
    expect(await wilma.read(1)).toEqual([round]);
    expect((await flood).flat().filter(({ code }) => code !== OK.code)).toEqual([]);
  }

  const storage = async () => {
    await handled(wilma, clock);
    const mailboxes = (await deployment.queues()).filter(({ name }) => name.endsWith(".fifo"));
    const queued = mailboxes.reduce((total, { visible, inFlight }) => total + visible + inFlight, 0);
    return { queued, items: (await deployment.items()).length };
  };
  const full = await storage();
  for (const answers of await Promise.all(numbered(5).map(() => fred.requestAll(hundred))))
    expect(answers).toEqual(Array(100).fill(refusal(450, "10000 messages")));
  const after = await storage();
  expect(after.queued).toBeLessThanOrEqual(full.queued);
  expect(after.items).toBeLessThanOrEqual(full.items);
});
