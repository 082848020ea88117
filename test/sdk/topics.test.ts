import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect } from "vitest";
import { numbered } from "../support/expectations.ts";
import { status, test, until } from "./fixture.ts";
import { positions, read, room, uniqueName } from "./rooms.ts";

const code = (code, text = "") => ({ code, message: expect.stringContaining(text) });
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);

describe.concurrent("a topic", () => {
  test("gives each member every message, with its position, publisher and time", async ({ sdk }) => {
    const { fred, barney, own, theirs } = await room(sdk);
    const feeds = await Promise.all([own.subscribe(), theirs.subscribe()]);
    const before = Date.now();
    expect(await own.publish("Eight o'clock?")).toEqual({ position: 1 });
    expect(await theirs.publish({ json: { yes: true } })).toEqual({ position: 2 });
    for (const feed of feeds) {
      const [first, second] = await read(feed, 2);
      expect([first.position, first.from, first.text()]).toEqual([1, fred.name, "Eight o'clock?"]);
      expect([second.position, second.from, second.type, second.json()]).toEqual([
        2,
        barney.name,
        "json",
        { yes: true },
      ]);
      expect(Math.abs(first.time - before)).toBeLessThan(60_000);
      expect(feed.position).toBe(2);
    }
  });

  test("says why it refuses, and whether that may pass", async ({ sdk }) => {
    const { fred, own } = await room(sdk);
    const missing = fred.endpoint.topic(uniqueName());
    const because = (code, reason) => ({ code, reason, temporary: false });
    await expect(fred.endpoint.createTopic(own.name)).rejects.toMatchObject(because(553, "name-taken"));
    await expect(missing.history()).rejects.toMatchObject(because(553, "no-such-topic"));
    await expect(missing.publish("Anyone?")).rejects.toMatchObject(because(550, "no-such-topic"));
    fred.client.close();
    await expect(own.members()).rejects.toMatchObject(because(421, "closed"));
  });

  test("keeps every kind of content as it was, live and in history", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const feed = await theirs.subscribe();
    const bytes = Uint8Array.from({ length: 256 }, (_, at) => at);
    const deep = `${"<a>".repeat(62)}${"</a>".repeat(62)}`;
    const awkward = ["", " \r\n\t", "</message><message position='9'>&amp; ]]>", "\0\x1b[2J", "\ufeff😀"];
    const others = [
      { json: null },
      { xml: "<b x='1'>&lt;</b>" },
      { xml: deep },
      { uri: "https://example.com/?a&b" },
    ];
    await Promise.all(
      [...awkward, ...others, { bytes, mediaType: "image/png" }].map((each) => own.publish(each)),
    );
    for (const messages of [await read(feed, 10), await theirs.history()]) {
      expect(messages.slice(0, 9).map((each) => [each.type, each.text()])).toEqual([
        ...awkward.map((text) => ["text", text]),
        ["json", "null"],
        ["xml", "<b x='1'>&lt;</b>"],
        ["xml", deep],
        ["uri", "https://example.com/?a&b"],
      ]);
      expect([messages[9].type, messages[9].mediaType, messages[9].bytes()]).toEqual([
        "bytes",
        "image/png",
        bytes,
      ]);
    }
  });

  test("takes a message of 255 KiB, and refuses a larger one by its size", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const feed = await theirs.subscribe();
    const large = ["x", "y", "z"].map((each) => each.repeat(255 * 1024));
    for (const each of large) await own.publish(each);
    await expect(own.publish("x".repeat(255.4 * 1024))).rejects.toMatchObject(code(554, "past the limit"));
    await expect(own.publish("x".repeat(257 * 1024))).rejects.toMatchObject(code(554, "past the limit"));
    const late = await theirs.subscribe({ after: 0 });
    for (const messages of [
      await read(feed, 3),
      await read(late, 3),
      await own.history(),
      await own.history({ after: 0 }),
    ])
      expect(messages.map((each) => each.text())).toEqual(large);
  });

  test("pages content that does not shrink, from either end", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const noise = range(1, 12).map(() => randomBytes(45_000).toString("base64"));
    await Promise.all(noise.map((each) => own.publish(each)));
    const feed = await theirs.subscribe({ after: 0 });
    for (const messages of [await read(feed, 12), await own.history(), await own.history({ after: 0 })])
      expect(messages.map((each) => each.text())).toEqual(noise);
  });

  test("passes a transient message on, without a position or a place in history", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const feed = await theirs.subscribe();
    expect(await own.publish("typing", { transient: true })).toEqual({});
    const [typing] = await read(feed, 1);
    expect([typing.position, typing.text()]).toEqual([undefined, "typing"]);
    expect(await own.publish("said")).toEqual({ position: 1 });
    expect(positions(await own.history())).toEqual([1]);
  });

  test("pages its history from either end, across bundles", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    await Promise.all(numbered(1250).map((text) => own.publish(text)));
    expect(positions(await theirs.history({ before: 151, limit: 50 }))).toEqual(range(101, 150));
    expect(positions(await theirs.history({ after: 37, limit: 1000 }))).toEqual(range(38, 1037));
    expect(positions(await theirs.history({ after: 5, before: 9 }))).toEqual([6, 7, 8]);
    expect(positions(await theirs.history({ before: 3 }))).toEqual([1, 2]);
    expect(positions(await theirs.history())).toEqual(range(1151, 1250));
    expect(positions(await theirs.history({ after: 1249 }))).toEqual([1250]);
    for (const empty of [{ before: 1 }, { after: 1250 }]) expect(await theirs.history(empty)).toEqual([]);
    const all = await read(await theirs.subscribe({ after: 0 }), 1250);
    expect(all.map((each) => each.text())).toEqual(numbered(1250));
    expect(positions(await read(await theirs.subscribe({ after: 1203 }), 47))).toEqual(range(1204, 1250));
  });

  test("gives twenty publishers at once one sequence without gaps, each in its own order", async ({
    sdk,
  }) => {
    const people = await Promise.all(numbered(20).map((at) => sdk.apex(`p${at}`)));
    const { name } = await people[0].endpoint.createTopic(uniqueName(), { open: true });
    const feeds = await Promise.all(
      people.slice(0, 2).map(({ endpoint }) => endpoint.topic(name).subscribe()),
    );
    const given = new Map();
    await Promise.all(
      people.map(async ({ endpoint }, who) => {
        for (const at of range(1, 5))
          given.set((await endpoint.topic(name).publish(`${who} ${at}`)).position, `${who} ${at}`);
      }),
    );
    const expected = range(1, 100).map((position) => given.get(position));
    for (const feed of feeds) expect((await read(feed, 100)).map((each) => each.text())).toEqual(expected);
    expect(expected.filter((text) => text.startsWith("7 "))).toEqual(["7 1", "7 2", "7 3", "7 4", "7 5"]);
  });

  test("loses and repeats nothing when the publisher's and the subscriber's sockets are cut", async ({
    sdk,
  }) => {
    const { fred, barney, own, theirs } = await room(sdk);
    const reading = read(await theirs.subscribe(), 60);
    const publishing = [];
    for (const text of numbered(60)) {
      publishing.push(own.publish(text));
      if (publishing.length % 12 !== 0) continue;
      const back = Promise.all([status(fred.client, "connected"), status(barney.client, "connected")]);
      // The cut comes while the batch is on its way, or just as it has been answered.
      await (publishing.length % 24 === 0 ? publishing.at(-1) : sleep(15));
      fred.network.cut();
      barney.network.cut();
      await back;
    }
    expect(positions(await Promise.all(publishing))).toEqual(range(1, 60));
    expect((await reading).map((each) => each.text())).toEqual(numbered(60));
  });

  test("leaves in the log what a slow loop has no room for, and still gives it all", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const feed = await theirs.subscribe();
    for (const at of range(1, 24)) await own.publish(String(at).padEnd(200_000));
    expect((await read(feed, 24)).map((each) => Number(each.text()))).toEqual(range(1, 24));
  });

  test("is closed to strangers, and to a member from its removal on", async ({ sdk }) => {
    const [{ barney, own, theirs }, wilma, phone] = await Promise.all([
      room(sdk),
      sdk.apex("wilma"),
      sdk.apex("barney/phone"),
    ]);
    const closedTo = async (topic) => {
      for (const call of ["subscribe", "history", "members", "present", "delete"])
        await expect(topic[call](), call).rejects.toMatchObject(code(537));
      await expect(topic.publish("x")).rejects.toMatchObject(code(537));
      await expect(topic.publish("x", { transient: true })).rejects.toMatchObject(code(537));
      await expect(topic.addMember(wilma.name)).rejects.toMatchObject(code(537));
    };
    await closedTo(wilma.endpoint.topic(own.name));
    await expect(theirs.addMember(wilma.name)).rejects.toMatchObject(code(537, "pubsub:addmember"));
    await expect(theirs.delete()).rejects.toMatchObject(code(537));

    const feeds = await Promise.all([theirs.subscribe(), phone.endpoint.topic(own.name).subscribe()]);
    await own.publish("before");
    for (const feed of feeds) await read(feed, 1);
    await own.removeMember(barney.name);
    await own.publish("after");
    for (const feed of feeds) await expect(feed.next()).rejects.toMatchObject(code(537));
    await closedTo(theirs);

    await own.addMember([barney.name, wilma.name]);
    expect(positions(await theirs.history())).toEqual([1, 2]);
    await theirs.removeMember(barney.name);
    expect(await own.members()).toEqual([expect.stringMatching(/^fred/), wilma.name]);
  });

  test("follows its access entries, which can make it a broadcast or shut one reader out", async ({
    sdk,
  }) => {
    const [{ fred, own }, wilma] = await Promise.all([room(sdk), sdk.apex("wilma")]);
    const owner = own.address;
    await fred.endpoint.access.set("*@*", ["pubsub:subscribe"], { owner });
    const hers = wilma.endpoint.topic(own.name);
    const feed = await hers.subscribe();
    await expect(hers.publish("x")).rejects.toMatchObject(code(537, "core:data"));
    await own.publish("news");
    expect(positions(await read(feed, 1))).toEqual([1]);
    await expect(wilma.endpoint.access.set(wilma.name, ["all:all"], { owner })).rejects.toMatchObject(
      code(537),
    );
    await fred.endpoint.access.set(wilma.name, ["all:none"], { owner });
    await expect(feed.next()).rejects.toMatchObject(code(537));
  });

  test("ends its feeds when it is deleted, and a new one of its name has nothing of it", async ({ sdk }) => {
    const [{ fred, barney, own, theirs }, wilma] = await Promise.all([room(sdk), sdk.apex("wilma")]);
    await fred.endpoint.access.set("*@*", ["pubsub:subscribe"], { owner: own.address });
    const [here, away] = await Promise.all([own.subscribe(), theirs.subscribe()]);
    await own.publish("old");
    await Promise.all([read(here, 1), read(away, 1)]);
    barney.network.offline = true;
    barney.network.cut();
    await own.delete();
    await expect(here.next()).rejects.toMatchObject(code(553, "has been deleted"));
    await expect(own.publish("x")).rejects.toMatchObject(code(550, "no topic"));

    const next = await wilma.endpoint.createTopic(own.name, { members: [barney.name] });
    expect(positions([await next.publish("new"), await next.publish("newer")])).toEqual([1, 2]);
    barney.network.offline = false;
    await expect(away.next()).rejects.toMatchObject(code(553, "has been deleted"));
    await expect(own.history()).rejects.toMatchObject(code(537));
    expect((await theirs.history()).map((each) => each.text())).toEqual(["new", "newer"]);
  });

  test("tells a feed who joins and leaves, and nothing of a reconnection or a second tab", async ({
    sdk,
  }) => {
    const { fred, barney, own, theirs } = await room(sdk);
    const told = [];
    const feed = await own.subscribe({
      onJoin: (who) => told.push(`+${who}`),
      onLeave: (who) => told.push(`-${who}`),
    });
    await until(() => told.length === 1);
    const first = await theirs.subscribe();
    await until(() => told.length === 2);
    expect(await theirs.present()).toEqual([barney.name, fred.name]);
    const back = status(barney.client, "connected");
    barney.network.cut();
    await back;
    const second = await theirs.subscribe({ onJoin() {} });
    await until(() => second.present.size === 2);
    first.close();
    await barney.endpoint.detach();
    expect(await second.next()).toEqual({ done: true, value: undefined });
    expect(await own.present()).toEqual([fred.name]);
    await until(() => told.length === 3);
    expect(told).toEqual([`+${fred.name}`, `+${barney.name}`, `-${barney.name}`]);
    expect([...feed.present]).toEqual([fred.name]);
  });

  test("is listed to its members, and to everyone if it is open", async ({ sdk }) => {
    const [{ fred, barney, own }, wilma] = await Promise.all([room(sdk), sdk.apex("wilma")]);
    const open = await fred.endpoint.createTopic(uniqueName(), { open: true });
    expect(await barney.endpoint.topics()).toEqual(expect.arrayContaining([own.name, open.name]));
    const hers = await wilma.endpoint.topics();
    expect([hers.includes(own.name), hers.includes(open.name)]).toEqual([false, true]);
    await open.delete();
    expect(await wilma.endpoint.topics()).not.toContain(open.name);
  });

  test("ends a feed on its signal, before or after it has opened", async ({ sdk }) => {
    const { own, theirs } = await room(sdk);
    const [early, late] = [new AbortController(), new AbortController()];
    const opening = theirs.subscribe({ signal: early.signal });
    early.abort(new Error("enough"));
    await expect(opening).rejects.toThrow("enough");
    const feed = await theirs.subscribe({ signal: late.signal });
    const waiting = feed.next();
    late.abort();
    expect(await waiting).toEqual({ done: true, value: undefined });
    await expect.poll(() => own.present()).toEqual([]);
  });

  test("refuses bad input with its code and cause", async ({ sdk }) => {
    const { fred, barney, own } = await room(sdk);
    const { endpoint } = fred;
    await own.publish("one");
    const refusals = [
      ...["", "a b", "a/b", "é", "x".repeat(129), "*", undefined].map((name) => [
        () => endpoint.createTopic(name),
        501,
        "1 to 128",
      ]),
      [() => endpoint.createTopic(own.name), 553, "already"],
      [() => endpoint.createTopic(uniqueName(), { private: false }), 501, "private"],
      [() => endpoint.createTopic(uniqueName(), { history: 0 }), 501, "history"],
      [() => endpoint.createTopic(uniqueName(), { members: ["barney"] }), 501, "barney"],
      [() => own.addMember(barney.name.replace("@", "/phone@")), 501, "subaddress"],
      [() => own.removeMember(fred.name), 553, "owns"],
      [() => own.subscribe({ after: 2 }), 553, "in the future"],
      [() => own.subscribe({ after: -1 }), 501, "after"],
      [() => own.subscribe({ after: Number.NaN }), 501, "after"],
      [() => own.history({ before: 3 }), 553, "in the future"],
      [() => own.history({ limit: 1001 }), 554, "page size"],
      [() => own.history({ limit: 0 }), 501, "limit"],
      [() => endpoint.topic(uniqueName()).subscribe(), 553, "no topic"],
      [() => endpoint.topic(uniqueName()).delete(), 553, "no topic"],
      [() => endpoint.topic("news@nowhere.example").subscribe(), 550, "no route"],
      [() => endpoint.topic("news@nowhere.example").publish("x"), 550, "no route"],
    ];
    for (const [call, wanted, cause] of refusals)
      await expect(call(), String(call)).rejects.toMatchObject(code(wanted, cause));
    expect(await own.present()).toEqual([]);
  });
});
