import { expect, test } from "vitest";
import { MailboxReader } from "../../client/backend/reading.ts";
import { messageHandler } from "../../client/backend.ts";
import { SECOND } from "../../shared/core/limits.ts";

const DONE = { code: 250, text: "" };

/** Runs a reader on a clock of its own, at a mailbox that gives one more message whenever it is asked for any. */
async function runReader({ timeout, text = "", from = (_: number) => "fred", handle, concurrency = 50 }) {
  const clock = { now: 0 };
  const requests = [];
  let given = 0;
  await new MailboxReader({
    reader: "reader",
    concurrency,
    remaining: () => timeout - clock.now,
    handle: () => handle(clock),
    async wait(ms) {
      clock.now += ms;
    },
    async pull(request) {
      requests.push(request);
      if (!request.limit) return { reading: true, deliveries: [] };
      const payload =
        `<data content='#text'><originator identity='${from(given)}@example.com'/>` +
        `<recipient identity='support@example.com'/><data-content Name='text'>${text}</data-content></data>`;
      return { reading: true, deliveries: [{ id: String(given++), payload }] };
    },
  }).run();
  return { given, requests, endedAt: clock.now };
}

const forEver = () => new Promise(() => {});

test.for([3, 30, 900])("with a timeout of %i s, every message has a third of it", async (seconds) => {
  const timeout = seconds * SECOND;
  const begunAt = [];
  const { endedAt, requests } = await runReader({
    ...{ timeout, from: (at) => `fred${at}`, concurrency: 1000 },
    handle({ now }) {
      begunAt.push(now);
      return forEver();
    },
  });
  expect(begunAt.length).toBeGreaterThan(2);
  expect(endedAt - begunAt.at(-1)).toBeGreaterThanOrEqual(timeout / 3);
  expect(endedAt).toBeLessThan(timeout);
  expect(requests.at(-1)).toMatchObject({ leave: true, answers: begunAt.map(() => ({ code: 350 })) });
});

test("what is answered is not put off, and what was never begun is not answered", async () => {
  const results = [Promise.resolve(DONE), forEver()];
  const { requests, given } = await runReader({ timeout: 30 * SECOND, handle: () => results.shift() });
  expect(given).toBeGreaterThan(2);
  expect(requests.flatMap(({ answers }) => answers)).toMatchObject([
    { id: "0", code: 250 },
    { id: "1", code: 350 },
  ]);
});

test("a message that cannot be read is put off alone", async () => {
  const results = [Promise.resolve(DONE), forEver()];
  const { requests } = await runReader({
    timeout: 30 * SECOND,
    from: (at) => (at === 0 ? "<" : "fred"),
    handle: () => results.shift(),
  });
  expect(requests.flatMap(({ answers }) => answers).slice(0, 2)).toMatchObject([
    { id: "0", code: 350 },
    { id: "1", code: 250 },
  ]);
});

test("no more handlers run than concurrency allows", async () => {
  const { requests } = await runReader({
    timeout: 30 * SECOND,
    from: (at) => `fred${at}`,
    concurrency: 3,
    handle: forEver,
  });
  expect(requests.at(-1).answers).toHaveLength(3);
});

test.for([
  [200, ""],
  [65, "x".repeat(260_000)],
] as const)("behind a slow message it keeps %i at most", async ([most, text]) => {
  expect(await runReader({ timeout: 900 * SECOND, text, handle: forEver })).toMatchObject({ given: most });
});

test.for([
  [[undefined], "messageHandler takes a function, not undefined"],
  [[() => {}, { concurrency: 0 }], "concurrency must be a number of at least 1"],
  [[() => {}, { concurency: 5 }], 'no place for "concurency"'],
] as const)("messageHandler refuses %j", ([args, message]) => {
  expect(() => Reflect.apply(messageHandler, undefined, args)).toThrow(message);
});
