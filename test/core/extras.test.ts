/** What one reader's many subscriptions cost a publisher. The services run in memory, where the count is exact. */

import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { DEFAULT_SETTINGS } from "../../shared/core/settings.ts";
import { BARNEY, FRED, Scene } from "./service-races/scene.ts";

/** At this rate every call is written to its budget at once. */
const RATE = 4;

/** The calls that one publication costs Fred and Barney, when Barney has `count` subscriptions. */
async function costs({ count, feed, bytes, pageItems }) {
  const scene = new Scene({ identityRate: RATE, tuning: { ...DEFAULT_SETTINGS.tuning, pageItems } });
  await scene.call(FRED, "createTopic", { topic: "quarry", open: true });
  const [fred, barney] = [await scene.attach(FRED), await scene.attach(BARNEY)];
  const readers = [];
  for (let n = 0; n < count; n++) {
    const reader = feed ? barney : await scene.attach(BARNEY.replace("@", `/${n}@`));
    await reader.ask(
      "pubsub",
      `<subscribe topic='quarry' transID='${n + 2}' duration='86400' feed='${feed}'/>`,
    );
    readers.push(reader);
  }
  await scene.pass(30 * MINUTE);
  await fred.data("apex=pubsub/quarry@example.com", "news".padEnd(bytes, "."));
  await scene.pass(0);
  expect([...new Set(readers)].flatMap((reader) => reader.heard(/>news/))).toHaveLength(count);
  const [publisher, reader] = [FRED, BARNEY].map((user) => {
    const [{ wholeAt }] = scene.items(new RegExp(`^budget#endpoint#${user} calls`));
    return (Math.max(0, wholeAt - scene.now) * RATE) / SECOND;
  });
  return { publisher, reader };
}

test.for([
  { feed: true, bytes: 10 },
  { feed: true, bytes: 100_000 },
  { feed: false, bytes: 10 },
])("48 subscriptions cost their publisher about what one does: %o", async (kind) => {
  const one = await costs({ ...kind, count: 1, pageItems: 250 });
  const many = await costs({ ...kind, count: 48, pageItems: 250 });
  expect(one.reader).toBe(0);
  expect(many.publisher - one.publisher).toBeLessThan(2);
  expect(many.reader).toBeGreaterThanOrEqual(47 * Math.ceil(kind.bytes / 32_768));
});

test.for([true, false])(
  "the reader pays too where many invocations serve a topic, with feed=%s",
  async (feed) => {
    const { reader } = await costs({ count: 48, feed, bytes: 10, pageItems: 8 });
    expect(reader).toBeGreaterThanOrEqual(47);
  },
);

test("a publisher pays for the posts of the fan-out function", async () => {
  const scene = new Scene({ identityRate: RATE, tuning: { ...DEFAULT_SETTINGS.tuning, pageItems: 100 } });
  await scene.call(FRED, "createTopic", { topic: "quarry", open: true });
  const fred = await scene.attach(FRED);
  for (let n = 0; n < 80; n++) {
    const reader = await scene.attach(`barney${n}@example.com`);
    await reader.ask("pubsub", "<subscribe topic='quarry' transID='2' feed='true'/>");
  }
  await scene.pass(MINUTE);
  await fred.data("apex=pubsub/quarry@example.com", "news");
  await scene.pass(0);
  const [{ wholeAt }] = scene.items(new RegExp(`^budget#endpoint#${FRED} calls`));
  expect(((wholeAt - scene.now) * RATE) / SECOND).toBeGreaterThan(80);
});

test("a user pays for all but one of his subscriptions to another's presence", async () => {
  const costsWith = async (count) => {
    const scene = new Scene({ identityRate: RATE });
    for (let n = 0; n < count; n++) {
      const reader = await scene.attach(BARNEY.replace("@", `/${n}@`));
      await reader.ask("presence", `<subscribe publisher='${FRED}' transID='2' duration='86400'/>`);
      await scene.pass(MINUTE);
    }
    await scene.attach(FRED);
    await scene.pass(0);
    return [FRED, BARNEY].map((user) => {
      const [{ wholeAt }] = scene.items(new RegExp(`^budget#endpoint#${user} calls`));
      return (Math.max(0, wholeAt - scene.now) * RATE) / SECOND;
    });
  };
  const [[alone], [publisher, reader]] = [await costsWith(1), await costsWith(48)];
  expect(publisher - alone).toBeLessThan(3);
  expect(reader).toBeGreaterThanOrEqual(47);
});
