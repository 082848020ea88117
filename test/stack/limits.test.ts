import { describe, expect } from "vitest";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { OK } from "../support/apex-client.ts";
import { sized } from "../support/apex-frames.ts";
import { attach, data, HOLD, statusRequest, terminate, timing } from "../support/apex-xml.ts";
import { numbered, refusal } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const test = testOnOwnStack({
  props: {
    mailboxMessages: 5,
    mailboxBytes: 20_000,
    mailboxesPerSender: 3,
    holdingsPerConnection: 3,
    maxHold: "1h",
  },
});

describe("a full mailbox", () => {
  test("refuses with 450, drops nothing, and has room again once read", async ({ world, clock }) => {
    const fred = await world.attach("fred");
    const to = world.name("barney");
    await fred.sendAll(to, numbered(5), HOLD);
    const answer = await fred.offer(to, "one too many", HOLD);
    expect(answer).toEqual(refusal(450, to));
    expect(answer.text).toContain("5 messages");

    const barney = await world.attach("barney");
    expect(await barney.read(5)).toEqual(numbered(5));
    expect(await barney.unread()).toEqual([]);
    await clock.settle();
    await fred.sendAll(to, numbered(5, 5), HOLD);
    expect(await barney.read(5)).toEqual(numbered(5, 5));
  });

  test("counts bytes, not characters", async ({ world }) => {
    const fred = await world.attach("fred");
    const to = world.name("barney");
    const large = "€".repeat(4000);
    await fred.send(to, large, HOLD);
    expect(await fred.offer(to, large, HOLD)).toEqual(refusal(450, "20000 bytes"));
    await fred.send(to, "small", HOLD);
    expect(await (await world.attach("barney")).read(2)).toEqual([large, "small"]);
  });

  test("admits exactly its limit from racing senders", async ({ world }) => {
    const senders = await Promise.all(numbered(12).map((n) => world.attach(`fred${n}`)));
    const answers = await Promise.all(
      senders.map((each) => each.offer(world.name("barney"), each.name, HOLD)),
    );
    expect(answers.map(({ code }) => code).sort()).toEqual([...Array(5).fill(250), ...Array(7).fill(450)]);
    const admitted = senders.filter((_, at) => answers[at].code === OK.code).map(({ name }) => name);
    const barney = await world.attach("barney");
    expect((await barney.read(5)).sort()).toEqual(admitted.sort());
    expect(await barney.unread()).toEqual([]);
  });

  test("keeps a reserve for others when one sender has filled it", async ({ world }) => {
    const [fred, wilma, betty] = await Promise.all(
      ["fred", "wilma", "betty"].map((who) => world.attach(who)),
    );
    const to = world.name("barney");
    await fred.sendAll(to, numbered(5), HOLD);
    expect(await fred.offer(to, "more", HOLD)).toEqual(refusal(450));
    expect(await wilma.offer(to, "urgent", HOLD)).toEqual(OK);
    // A tenth of five, rounded up, is one message.
    expect(await betty.offer(to, "too late", HOLD)).toEqual(refusal(450));
    expect(await (await world.attach("barney")).read(6)).toEqual([...numbered(5), "urgent"]);
  });

  test("lets nothing with a key get ahead of what it has refused", async ({ world }) => {
    const fred = await world.attach("fred");
    const to = world.name("barney");
    await fred.send(to, "x".repeat(15_000), HOLD);
    const parts = ["x".repeat(6000), "small"].map((content, n) =>
      sized(`once~key-000${n}`, data({ from: fred.name, to: [to], content, options: [HOLD] })),
    );
    fred.socket.send(parts.join("\n"));
    for (const n of [0, 1]) expect(await fred.answerTo(`once~key-000${n}`)).toEqual(refusal(450, to));
  });

  test("refuses a datagram for all its recipients, but not live data", async ({ world }) => {
    const [fred, barney, wilma] = await Promise.all(
      ["fred", "barney", "wilma"].map((who) => world.attach(who)),
    );
    await fred.sendAll(barney.name, numbered(5), HOLD);
    await barney.takeMany(5);
    const both = data({ from: fred.name, to: [wilma.name, barney.name], options: [HOLD] });
    expect(await fred.request(both)).toEqual(refusal(450, barney.name));
    expect(await wilma.unread()).toEqual([]);
    await fred.send(barney.name, "live");
    expect(await barney.read(1)).toEqual(["live"]);
  });

  test("still lets its owner ask for reports, until as many of those are unread", async ({ world }) => {
    const fred = await world.attach("fred");
    await fred.sendAll(fred.name, numbered(5), HOLD);
    await fred.takeMany(5);
    for (const n of numbered(5)) await fred.send("nobody@nowhere.example", n, HOLD, statusRequest());
    await fred.takeMany(5);
    const to = world.name("barney");
    expect(await fred.offer(to, "hello", HOLD, statusRequest())).toEqual(refusal(450, fred.name));
    expect(await fred.offer(to, "hello", HOLD)).toEqual(OK);
  });

  test("takes new data as soon as the old has expired, before any timer", async ({ world, clock }) => {
    const fred = await world.attach("fred");
    const to = world.name("barney");
    await fred.sendAll(to, numbered(5), HOLD, timing({ noLaterThan: 20_000 }));
    expect(await fred.offer(to, "too soon", HOLD)).toEqual(refusal(450));
    await clock.jump(20_000);
    await fred.send(to, "fresh", HOLD);
    const barney = await world.attach("barney");
    expect(await barney.read(1)).toEqual(["fresh"]);
    expect(await barney.unread()).toEqual([]);
  });
});

test("a connection has a limited number of attachments", async ({ world }) => {
  const fred = await world.attach("fred");
  const more = (transID) => attach(world.name(`fred/${transID}`), transID);
  expect(await fred.requestAll([more(2), more(3), more(4), terminate(2), more(4)])).toEqual([
    OK,
    OK,
    refusal(554, "3 attachments"),
    OK,
    OK,
  ]);
});

test("a sender may have unread data in a limited number of mailboxes, until it is gone", async ({
  world,
  clock,
}) => {
  const [fred, wilma] = await Promise.all([world.attach("fred"), world.attach("wilma")]);
  for (const n of numbered(3)) await fred.send(world.name(n), "hello", HOLD);
  expect(await fred.offer(world.name("3"), "hello", HOLD)).toEqual(refusal(450, /3 .*limit/));

  const alias = world.name("fred/alias");
  const disguised = data({ from: alias, to: [world.name("3")], options: [HOLD] });
  expect(await fred.requestAll([attach(alias, 2), disguised])).toEqual([OK, refusal(450)]);

  await wilma.send(world.name("3"), "hello", HOLD);
  expect(await fred.offer(world.name("3"), "it exists now", HOLD)).toEqual(OK);

  await clock.advance(3 * HOUR);
  expect(await (await world.attach("fred")).offer(world.name("4"), "hello", HOLD)).toEqual(OK);
});

test("what attached recipients read never uses up their sender's allowance", async ({ world }) => {
  const [fred, ...readers] = await Promise.all(["fred", ...numbered(8)].map((who) => world.attach(who)));
  const to = readers.map(({ name }) => name);
  expect(await fred.request(data({ from: fred.name, to, content: "news", options: [HOLD] }))).toEqual(OK);
  for (const reader of readers) expect(await reader.read(1)).toEqual(["news"]);
  for (const n of numbered(3)) await fred.send(world.name(`absent${n}`), "hello", HOLD);
  expect(await fred.offer(world.name("absent3"), "hello", HOLD)).toEqual(refusal(450, "unread"));

  const returned = await world.attach("absent0");
  expect(await returned.read(1)).toEqual(["hello"]);
  expect(await returned.unread()).toEqual([]);
  await expect.poll(() => fred.offer(world.name("absent3"), "hello", HOLD)).toEqual(OK);
});

test("maxHold ends every hold with 550, even under a later deadline", async ({ world, clock }) => {
  const sender = await world.attach("fred");
  await sender.send(world.name("barney"), "endless", HOLD, statusRequest(1));
  const later = timing({ noLaterThan: 5 * HOUR, reportErrors: true, transID: 2 });
  await sender.send(world.name("barney"), "patient", HOLD, later);
  await sender.send(world.name("wilma"), "in time", HOLD);

  await clock.advance(58 * MINUTE);
  const [fred, wilma] = await Promise.all([world.attach("fred"), world.attach("wilma")]);
  expect(await wilma.read(1)).toEqual(["in time"]);
  expect(await fred.unread()).toEqual([]);

  await clock.advance(2 * MINUTE);
  const reports = [await fred.report(), await fred.report()];
  expect(reports.map(({ transID, code }) => `${transID} ${code}`).sort()).toEqual(["1 550", "2 550"]);
  expect(await (await world.attach("barney")).unread()).toEqual([]);
});
