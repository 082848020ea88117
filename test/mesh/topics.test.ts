import { expect, onTestFinished } from "vitest";
import { connect } from "../../client/index.ts";
import { MINUTE } from "../../shared/core/limits.ts";
import { positions, read, uniqueName } from "../sdk/rooms.ts";
import { tag } from "../support/apex-xml.ts";
import { testOnChain } from "../support/chain.ts";
import { addressOf, said, told } from "../support/topics.ts";

const test = testOnChain({ intercept: true });

async function attached(site, who) {
  const name = site.name(who);
  const client = await connect({ url: site.target.apexUrl, token: await site.token(name) });
  onTestFinished(() => client.close());
  return client.attach(name);
}

async function room(home, ...members) {
  const fred = await attached(home, "fred");
  const own = await fred.createTopic(uniqueName(), { members: members.map(({ address }) => address) });
  return [own, ...members.map((each) => each.topic(`${own.name}@${home.domain}`))];
}

test("members in other domains publish and subscribe, and a message crosses to each peer once", async ({
  mesh,
  a,
  b,
  c,
}) => {
  const people = await Promise.all([attached(b, "barney"), attached(b, "wilma"), attached(c, "betty")]);
  const topics = await room(a, ...people);
  const feeds = await Promise.all(topics.map((topic) => topic.subscribe()));
  const arrivals = [];
  mesh.onCall = ({ domain, action, function: caller, body }) => {
    if (action === "Invoke" && caller === "gateway" && domain === b.domain)
      arrivals.push(...body.matchAll(/>strike<\/message>/g));
  };
  expect(await topics[0].publish("strike")).toEqual({ position: 1 });
  expect(await topics[3].publish({ json: 7 })).toEqual({ position: 2 });
  for (const feed of feeds)
    expect((await read(feed, 2)).map((each) => [each.text(), each.from.split("@")[1]])).toEqual([
      ["strike", a.domain],
      ["7", c.domain],
    ]);
  // One of the two that reach b.example is on its way to c.example.
  expect(arrivals).toHaveLength(2);

  await topics[1].publish("typing", { transient: true });
  expect((await read(feeds[3], 1))[0].text()).toBe("typing");
  expect(positions(await topics[2].history())).toEqual([1, 2]);
  await topics[0].publish("x".repeat(255 * 1024));
  expect((await read(feeds[3], 1))[0].text()).toHaveLength(255 * 1024);
});

test("a removal and a deletion reach feeds at a peer, and a stranger there is refused", async ({ a, b }) => {
  const [barney, wilma, betty] = await Promise.all(
    ["barney", "wilma", "betty"].map((who) => attached(b, who)),
  );
  const [own, his, hers] = await room(a, barney, wilma);
  const stranger = betty.topic(`${own.name}@${a.domain}`);
  await expect(stranger.subscribe()).rejects.toMatchObject({ code: 537 });
  await expect(stranger.publish("x")).rejects.toMatchObject({ code: 537 });
  await expect(betty.createTopic(`mine@${a.domain}`)).rejects.toMatchObject({ code: 537 });

  const [removed, staying] = await Promise.all([his.subscribe(), hers.subscribe()]);
  await own.removeMember(barney.address);
  await own.publish("after");
  expect(positions(await read(staying, 1))).toEqual([1]);
  await expect(removed.next()).rejects.toMatchObject({ code: 537 });
  await own.delete();
  await expect(staying.next()).rejects.toMatchObject({ code: 553 });
});

test("what is published while a peer is down arrives when it is back, and a repeat is stored once", async ({
  mesh,
  a,
  b,
}) => {
  const [own, his] = await room(a, await attached(b, "barney"));
  const feed = await his.subscribe();
  await b.deployment.setReachable("down");
  await own.publish("meanwhile");
  await mesh.settle();
  await b.deployment.setReachable("up");
  await mesh.advance(MINUTE);
  expect(positions(await read(feed, 1))).toEqual([1]);

  const lost = mesh.loseAnswer(a, b, /^RPY again~/);
  const publishing = his.publish("once");
  await lost;
  await mesh.advance(MINUTE);
  expect(await publishing).toEqual({ position: 2 });
  expect(positions(await own.history())).toEqual([1, 2]);
});

test("a subscriber at a peer gets plain datagrams if it subscribes as the draft has it", async ({ a, b }) => {
  const barney = await b.attach("barney");
  const own = await (await attached(a, "fred")).createTopic(uniqueName(), { open: true });
  await barney.send(
    `apex=pubsub@${a.domain}`,
    tag("subscribe", { subscriber: barney.name, topic: own.name, duration: 60, transID: 3 }),
  );
  expect((await told(barney)).attributes.code).toBe("250");
  await own.publish({ xml: "<score/>" });
  expect(await barney.take()).toMatchObject({ from: own.address, content: "<score/>" });
});

/** Fred's topic at `a`, to which he has subscribed `subscriber`. */
async function subscribedBy(fred, subscriber) {
  const topic = uniqueName();
  expect(await said(fred, "createtopic", { topic, open: true })).toBe("250");
  expect(await said(fred, "subscribe", { topic, subscriber, duration: 600 })).toBe("250");
  return addressOf(fred, topic);
}

test("an open topic stores what a peer's passes on, unless it has banned the publisher", async ({
  mesh,
  a,
  b,
}) => {
  const [fred, wilma, barney] = await Promise.all([
    a.attach("fred"),
    a.attach("wilma"),
    attached(b, "barney"),
  ]);
  const mirror = await barney.createTopic(uniqueName(), { open: true });
  await barney.access.set(wilma.name, ["all:none"], { owner: mirror.address });
  const source = await subscribedBy(fred, mirror.address);
  await wilma.send(source, "banned");
  await fred.send(source, "welcome");
  await mesh.settle();
  expect((await mirror.history()).map((each) => each.text())).toEqual(["welcome"]);
});

test("whoever has subscribed a peer's topic that takes nothing is told so", async ({ a, b }) => {
  const fred = await a.attach("fred");
  const closed = await (await attached(b, "barney")).createTopic(uniqueName());
  await fred.send(await subscribedBy(fred, closed.address), "Hello");
  const notice = await told(fred);
  expect(notice).toMatchObject({ name: "cancel", attributes: { subscriber: closed.address, code: "553" } });
  expect(notice.text).toContain("does not take");
});

test("a peer's user gets nothing of a subscription that someone whom he has blocked made for him", async ({
  mesh,
  a,
  b,
}) => {
  const [fred, barney, wilma] = await Promise.all([a.attach("fred"), b.attach("barney"), b.attach("wilma")]);
  const block = tag("access", { owner: barney.name, actor: fred.name, actions: "all:none" });
  await barney.send(`apex=access@${b.domain}`, tag("set", { transID: 1 }, block));
  await barney.takeMany(2);
  for (const { name } of [barney, wilma]) await fred.send(await subscribedBy(fred, name), "Hello");
  await mesh.settle();
  expect([await barney.unread(), (await wilma.take()).content]).toEqual([[], "Hello"]);
});
