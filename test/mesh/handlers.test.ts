import { afterAll, expect, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { read, uniqueName } from "../sdk/rooms.ts";
import { tag } from "../support/apex-xml.ts";
import { Witness } from "../support/handlers/witness.ts";
import { callerFor } from "../support/http-api.ts";
import { startTestStack } from "../support/stack.ts";
import { told } from "../support/topics.ts";
import { World } from "../support/world.ts";

const witness = await Witness.start();
const stack = await startTestStack({
  domains: ["a.example", "b.example"],
  onMessage: {
    "support@b.example": "test/support/handlers/on-message.ts",
    "topics:orders.*": "test/support/handlers/on-message.ts",
  },
  onAway: "test/support/handlers/on-away.ts",
});
afterAll(() => stack.stop());
const [a, b] = stack.deployments;

test("a function takes data from a peer's domain, and answers there", async () => {
  const fred = await witness.user(new World(a), "fred");
  expect(await fred.deliver("support@b.example", "held", { hold: true })).toMatchObject({ code: 250 });
  witness.orders = () => ({ replies: ["answer"] });
  expect((await fred.request("support@b.example", "live")).text()).toBe("answer");
  expect(witness.texts(fred.address)).toEqual(["held", "live"]);
});

/** Each makes content that grows in one of the forms in which it travels, and takes a byte more for each `n`. */
const CONTENTS = [
  (n) => ({ base64: Buffer.alloc(189_000 + n).toString("base64") }),
  (n) => ({ text: `\0${"x".repeat(189_000 + n)}` }),
  (n) => ({ text: "é>\r".repeat(23_600) + "x".repeat(n) }),
  (n) => ({ json: '"&'.repeat(37_100) + "x".repeat(n) }),
  (n) => ({ xml: `<a>${"<b c='&amp;'/>".repeat(10_820)}${"x".repeat(n)}</a>` }),
  (n) => ({ uri: `https://a.example/${"'".repeat(43_280)}${"x".repeat(n)}` }),
];

test("the largest message of each type reaches feeds, subscribers and functions, also by way of a peer's topic", async () => {
  const [here, there] = [new World(a), new World(b)];
  const [fred, barney] = [await witness.user(here, "fred"), await witness.user(there, "barney")];
  const source = await fred.createTopic(`orders.${uniqueName()}`, { open: true });
  const mirror = await barney.createTopic(`orders.${uniqueName()}`.padEnd(128, "x"), { open: true });
  const [owner, wilma] = [await here.attach("fred/1"), await there.attach("wilma".padEnd(50, "x"))];
  for (const [client, subscriber] of [
    [owner, mirror.address],
    [wilma, wilma.name],
  ] as const) {
    await client.send(
      "apex=pubsub@a.example",
      tag("subscribe", { subscriber, topic: source.name, duration: 600, transID: 1 }),
    );
    expect((await told(client)).attributes.code).toBe("250");
  }
  const feeds = await Promise.all(
    [source, mirror, barney.topic(`${source.name}@a.example`)].map((topic) => topic.subscribe()),
  );

  const caller = await callerFor(here, "fred");
  /** Takes off as much as each refusal says is too much. Base64 takes four bytes for three, and some for its lines. */
  async function publishLargest(contentOf, n = 2200) {
    const { body } = await caller.call("POST", `/v1/topics/${source.name}/messages`, contentOf(n));
    if (body.code !== 554) return { ...body, wasRefused: n < 2200 };
    const [, bytes, limit] = /have (\d+) bytes, past the limit of (\d+)/.exec(body.detail) ?? [0, 500, 0];
    return publishLargest(contentOf, n - Math.ceil(0.73 * (Number(bytes) - Number(limit))));
  }
  for (const [index, contentOf] of CONTENTS.entries()) {
    expect(await publishLargest(contentOf)).toEqual({ position: index + 1, wasRefused: true });
    for (const feed of feeds) expect(await read(feed, 1)).toMatchObject([{ position: index + 1 }]);
    expect(await wilma.take()).toMatchObject({ from: source.address });
    const handled = (await witness.seen(2 * (index + 1))).slice(-2);
    expect(handled.map(({ from }) => from).sort()).toEqual([source.address, fred.address]);
  }
  await Promise.all([here.end(), there.end()]);
});

test("only the recipient's deployment is told that it is away", async () => {
  const fred = await witness.user(new World(a), "fred");
  await fred.send("barney@b.example", "hello", { hold: true });
  await expect
    .poll(async () => {
      await Promise.all([a, b].map(({ clock }) => clock.advance(MINUTE)));
      return witness.sights;
    })
    .toMatchObject([{ event: { endpoint: "barney@b.example", from: [fred.address], httpUrl: b.httpUrl } }]);
});
