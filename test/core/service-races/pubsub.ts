/** The races of the topic service's conditional writes. Fred owns the topic, and Wilma is the next to take its name. */

import { readTopic, topicKey } from "../../../shared/apex/services/pubsub/topic.ts";
import { awaitTurn } from "../../../shared/apex/services/pubsub/turns.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../../shared/core/limits.ts";
import { ADMIN, BARNEY, BETTY, codeOf, FRED, type Races, Scene, WILMA } from "./scene.ts";

const topic = "quarry";
const ADDRESS = `apex=pubsub/${topic}@example.com`;

/** A write of that attribute to the topic's record. */
function writeOf(attribute: string): RegExp {
  return new RegExp(`^update topic#\\S+ record .*\\b${attribute}\\b`);
}

class Room extends Scene {
  static async open(settings = {}, open = true): Promise<Room> {
    const room = new Room(settings);
    await room.create(FRED, open);
    return room;
  }

  create(owner: string, open = true) {
    return this.call(owner, "createTopic", { topic, open });
  }

  delete() {
    return this.call(ADMIN, "deleteTopic", { topic });
  }

  async passToWilma(): Promise<void> {
    await this.delete();
    await this.create(WILMA);
  }

  async publish(text = "hello", publisher = FRED): Promise<number> {
    return (await this.call(publisher, "publish", { topic, text })).position;
  }

  add(member: string, owner = FRED) {
    return this.call(owner, "addMember", { topic, members: member });
  }

  remove(member: string) {
    return this.call(FRED, "removeMember", { topic, members: member });
  }

  subscribe(subscriber: string, more = {}) {
    return this.call(subscriber, "subscribe", { topic, transID: 5, duration: DAY / SECOND, ...more });
  }

  /** Opens a feed that asks who joins and leaves. */
  watch(subscriber: string, more = {}) {
    return this.subscribe(subscriber, { feed: true, roster: true, ...more });
  }

  async roster(): Promise<string[]> {
    return (await this.call(ADMIN, "roster", { topic })).users;
  }

  /** Whether a publisher that asks for a turn has to wait for it. */
  async waitsForTurn(): Promise<boolean> {
    const began = this.now;
    await this.run(async (context) => awaitTurn(context, await readTopic(this.table, topic), 1));
    return this.now > began;
  }
}

/** The topic is deleted just before a write to its record. What that write left would hold the name for ever. */
async function leavesNameFree(room: Room, attribute: string, work: () => Promise<unknown>): Promise<boolean> {
  const goOn = await room.holdBefore(writeOf(attribute), () => codeOf(work()));
  await room.delete();
  await goOn();
  return (await codeOf(room.create(WILMA))) === 250;
}

/** The name passes to Wilma just before the old topic's first message is noted as passed on. */
async function nextLogBeginsAtOne(room: Room, work: () => Promise<unknown>): Promise<boolean> {
  const goOn = await room.holdBefore(writeOf("settled"), work);
  await room.passToWilma();
  await goOn();
  return (await room.publish("first", WILMA)) === 1;
}

const LIFECYCLE: Races = {
  async "two users both create a topic of one name"() {
    const room = new Room();
    const first = await room.holdBefore(/^put topic#\S+ record/, () => codeOf(room.create(FRED)));
    await room.create(WILMA);
    return (await first()) === 553;
  },
  async "a slow delete takes the next topic of that name"() {
    const room = await Room.open();
    const deleting = await room.holdBefore(/^delete topic#\S+ record/, () => room.delete());
    await room.passToWilma();
    await deleting();
    return (await codeOf(room.publish())) === 250;
  },
  async "clearing up after a topic lifts a block in the next topic of that name"() {
    const room = await Room.open();
    const block = (owner) =>
      room.call(owner, "access:set", { owner: ADDRESS, actor: BARNEY, actions: ["all:none"], transID: 1 });
    await block(FRED);
    const deleting = await room.holdBefore(/^delete access#/, () => room.delete());
    await room.create(WILMA);
    await block(WILMA);
    await deleting();
    return (await codeOf(room.publish("hello", BARNEY))) === 537;
  },
  async "clearing up after a topic empties the roster of the next topic of that name"() {
    const room = await Room.open();
    const deleting = await room.holdBefore(/^delete topic#\S+ roster/, () => room.delete());
    await room.create(WILMA);
    await room.watch(BARNEY);
    await room.pass(5 * SECOND);
    await deleting();
    return (await room.roster()).includes(BARNEY);
  },
  async "erasing a former owner takes the topic from the next owner of that name"() {
    const room = await Room.open();
    const erasing = await room.holdBefore(writeOf("owner"), () =>
      room.call(ADMIN, "erase", { address: FRED }),
    );
    await room.passToWilma();
    await erasing();
    return (await codeOf(room.add(BETTY, WILMA))) === 250;
  },
};

const MEMBERS: Races = {
  async "a member is added past the limit"() {
    const room = await Room.open({ membersPerTopic: 2 });
    const first = await room.holdBefore(writeOf("members"), () => codeOf(room.add(BARNEY)));
    await room.add(BETTY);
    return (await first()) === 554;
  },
  async "adding a member to a topic that is being deleted takes its name for ever"() {
    const room = await Room.open();
    return leavesNameFree(room, "members", () => room.add(BARNEY));
  },
  async "a recount of a deleted topic's members takes its name for ever"() {
    const room = await Room.open({ membersPerTopic: 2 });
    await room.add(BETTY);
    await room.remove(BETTY);
    const adding = await room.holdBefore(writeOf("members"), () => room.add(BARNEY));
    return leavesNameFree(room, "members", adding);
  },
  async "the first recount of a deleted topic's members takes its name for ever"() {
    const room = new Room({ membersPerTopic: 2 });
    await room.call(FRED, "createTopic", { topic, members: [BETTY] });
    await room.remove(BETTY);
    const adding = await room.holdBefore(writeOf("members"), () => room.add(BARNEY));
    return leavesNameFree(room, "members", adding);
  },
  async "a slow addition to a deleted topic takes the last place in the next topic of that name"() {
    const room = await Room.open({ membersPerTopic: 2 });
    const adding = await room.holdBefore(writeOf("members"), () => codeOf(room.add(BARNEY)));
    await room.passToWilma();
    await adding();
    return (await codeOf(room.add(BETTY, WILMA))) === 250;
  },
  async "two recounts both find the last place free"() {
    const room = await Room.open({ membersPerTopic: 2 });
    await room.add(BETTY);
    await room.remove(BETTY);
    const recounting = await room.holdBefore(writeOf("members"), () => codeOf(room.add(BARNEY)));
    const writing = await room.holdBefore(writeOf("members"), recounting);
    await room.add(WILMA);
    return (await writing()) === 554;
  },
  async "the end of an addition to a deleted topic takes its name for ever"() {
    const room = await Room.open();
    const goOn = await room.holdBefore(/^update topic#\S+ record adding$/, () => codeOf(room.add(BARNEY)));
    await room.delete();
    await goOn();
    return (await codeOf(room.create(WILMA))) === 250;
  },
};

const ACCOUNTS: Races = {
  async "a late recount forgets what has been stored meanwhile"() {
    const room = await Room.open({ topicBytesPerUser: 10_000 });
    await room.publish("x".repeat(9000));
    await room.passToWilma();
    const recounting = await room.holdBefore(/^update stored#\S+ total bytes$/, () =>
      room.publish("x".repeat(2000)),
    );
    await room.publish("x".repeat(6000));
    await recounting();
    return (await codeOf(room.publish("x".repeat(6000)))) === 554;
  },
  async "taking back a refused charge leaves an erased user's item for ever"() {
    const room = await Room.open({ topicBytesPerUser: 1000 });
    const refusing = await room.holdBefore(/^update stored#\S+ charge#\S+ bytes$/, () =>
      codeOf(room.publish("x".repeat(2000))),
    );
    for (const item of room.items(/^stored#/)) await room.table.delete(item);
    await refusing();
    return room.items(/^stored#/).length === 0;
  },
  async "marking a cancelled subscription as an extra leaves its item for ever"() {
    const room = await Room.open();
    await room.subscribe(BARNEY);
    const tab = BARNEY.replace("@", "/tab@");
    const marking = await room.holdBefore(/^update subscribers#\S+ \S+ extra$/, () => room.subscribe(tab));
    await room.call(tab, "cancel", { topic, transID: 5 });
    await marking();
    return room.items(/^subscribers#/).length === 1;
  },
  async "a user gets more topics than the limit"() {
    const room = await Room.open({ topicsPerUser: 2 });
    const create = (name: string) => codeOf(room.call(FRED, "createTopic", { topic: name }));
    const first = await room.holdBefore(/^put user#\S+ ownership#/, () => create("bowling"));
    return (await create("golf")) === 250 && (await first()) === 554;
  },
};

const LOG: Races = {
  async "two messages get one position, and one is lost"() {
    const room = await Room.open();
    const first = await room.holdBefore(/^put log#/, () => room.publish("one"));
    return (await room.publish("two")) !== (await first());
  },
  async "a message whose publisher has died is skipped, because a later one has been passed on"() {
    const room = await Room.open();
    const barney = await room.attach(BARNEY);
    await room.subscribe(BARNEY);
    await room.holdBefore(/^post/, () => room.publish("orphan"));
    await room.publish();
    await room.pass(2 * MINUTE);
    return barney.heard(/orphan/).length === 1;
  },
  async "a slow publisher makes the next topic of that name begin with a gap"() {
    const room = await Room.open();
    return nextLogBeginsAtOne(room, () => room.publish());
  },
  async "a slow timer makes the next topic of that name begin with a gap"() {
    const room = await Room.open();
    await room.holdBefore(writeOf("settled"), () => room.publish());
    return nextLogBeginsAtOne(room, room.takeTimer("topic-settle"));
  },
  async "a slow timer moves the head back, and a position is used again once the log has expired"() {
    const room = await Room.open();
    await room.holdBefore(writeOf("settled"), () => room.publish("one"));
    const firstTimer = room.takeTimer("topic-settle");
    room.now += 20 * SECOND;
    const publishing = await room.holdBefore(/^put log#/, () => room.publish("two"));
    const settling = await room.holdBefore(writeOf("settled"), firstTimer);
    await publishing();
    await room.takeTimer("topic-settle")();
    await settling();
    await room.pass(8 * DAY);
    room.table.reclaim(room.now);
    return (await room.publish("three")) === 3;
  },
};

const TURNS: Races = {
  async "publishers are given turns that are long past, and all try at once"() {
    const room = await Room.open();
    await room.waitsForTurn();
    room.now += MINUTE;
    await room.waitsForTurn();
    return room.waitsForTurn();
  },
  async "two publishers both take the first turn"() {
    const room = await Room.open();
    const queueing = await room.holdBefore(writeOf("turnsUntil"), () => room.waitsForTurn());
    const takingFirst = await room.holdBefore(writeOf("turnsUntil"), queueing);
    await room.waitsForTurn();
    return takingFirst();
  },
  async "a publisher waits for a turn that comes after its Lambda has ended"() {
    const room = await Room.open();
    const began = room.now;
    await room.table.update(topicKey(topic), { set: { turnsUntil: began + MINUTE } });
    await room.publish().catch(() => {});
    return room.now < began + MINUTE;
  },
  async "a turn at a deleted topic takes its name for ever"() {
    const room = await Room.open();
    return leavesNameFree(room, "turnsUntil", () => room.waitsForTurn());
  },
};

const SUBSCRIPTIONS: Races = {
  async "a member who is removed while subscribing leaves a subscription for ever, which names nobody"() {
    const room = await Room.open({}, false);
    await room.add(BARNEY);
    const subscribing = await room.holdBefore(/^update subscribers#/, () => codeOf(room.subscribe(BARNEY)));
    await room.remove(BARNEY);
    await subscribing();
    return room.items(/^subscribers#/).length === 0;
  },
  async "a slow cancel ends the subscription to a topic that has followed it"() {
    const room = await Room.open();
    const barney = await room.attach(BARNEY);
    await room.subscribe(BARNEY);
    const cancelling = await room.holdBefore(/^delete subscribers#/, () =>
      room.call(BARNEY, "cancel", { topic, transID: 5 }),
    );
    await room.subscribe(BARNEY);
    await cancelling();
    await room.publish();
    return barney.heard(/hello/).length === 1;
  },
};

const ROSTER: Races = {
  async "a short feed ends the upkeep of the roster while a long one still wants it"() {
    const room = await Room.open();
    const short = await room.holdBefore(writeOf("watchedUntil"), () => room.watch(BETTY, { duration: 60 }));
    await room.watch(BARNEY);
    await short();
    await room.pass(2 * HOUR);
    await room.subscribe(WILMA);
    await room.pass(MINUTE);
    return (await room.roster()).includes(WILMA);
  },
  async "a slow timer replaces the roster with an older one"() {
    const room = await Room.open();
    await room.watch(BARNEY);
    const first = await room.holdBefore(/^put topic#\S+ roster/, room.takeTimer("topic-roster"));
    await room.subscribe(WILMA);
    await room.pass(5 * SECOND);
    await first();
    return (await room.roster()).includes(WILMA);
  },
  async "a feed that comes back is told that its outdated roster is the latest"() {
    const room = await Room.open();
    await room.watch(BARNEY);
    const first = await room.holdBefore(writeOf("rosterVersion"), room.takeTimer("topic-roster"));
    await room.subscribe(WILMA);
    await room.pass(5 * SECOND);
    await first();
    return (await room.watch(BARNEY)).roster === 2;
  },
  async "asking for a deleted topic's roster takes its name for ever"() {
    const room = await Room.open();
    return leavesNameFree(room, "watchedUntil", () => room.watch(BARNEY));
  },
  async "joining a deleted topic's roster takes its name for ever"() {
    const room = await Room.open();
    return leavesNameFree(room, "rosterDue", () => room.watch(BARNEY));
  },
  async "announcing a deleted topic's roster takes its name for ever"() {
    const room = await Room.open();
    await room.watch(BARNEY);
    return leavesNameFree(room, "rosterVersion", room.takeTimer("topic-roster"));
  },
};

export const RACES: Races = {
  ...LIFECYCLE,
  ...MEMBERS,
  ...ACCOUNTS,
  ...LOG,
  ...TURNS,
  ...SUBSCRIPTIONS,
  ...ROSTER,
};
