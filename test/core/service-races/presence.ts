/** The races of the presence service's conditional writes. Barney is the publisher, and Fred subscribes to him. */

import { mailboxIdOf } from "../../../shared/apex/relay/endpoints.ts";
import { noteDetached } from "../../../shared/apex/services/presence/attachments.ts";
import { MAX_PER_USER, MAX_SUBSCRIBERS } from "../../../shared/apex/services/presence/limits.ts";
import { presenceKey } from "../../../shared/apex/services/presence/record.ts";
import { subscriberKey } from "../../../shared/apex/services/presence/subscriptions.ts";
import { HOUR, MINUTE, OVER_AFTER_MS, SECOND } from "../../../shared/core/limits.ts";
import { ADMIN, BARNEY, codeOf, FRED, type Races, Scene, WILMA } from "./scene.ts";

const TAB = "barney/tab@example.com";
const ENTRY = presenceKey(mailboxIdOf(BARNEY));
const SHOWING = /^update presence#\S+ entry .*lastUpdate/;
const FORGETTING_SOCKETS = /^update presence#\S+ entry attached:\S+$/;

class Presence extends Scene {
  subscribe(subscriber = FRED, duration = 3600) {
    const request = { type: "subscribe", transID: 5, publisher: BARNEY, duration };
    return this.call(subscriber, "presence:subscribe", request);
  }

  terminate() {
    return this.call(FRED, "presence:terminate", { transID: 5 });
  }

  /** Barney publishes a status, in place of the entry as it is now. */
  publish(status: string) {
    const lastUpdate = new Date(this.table.peek(ENTRY)?.lastUpdate ?? 0).toISOString();
    const entry = { publisher: BARNEY, lastUpdate, publisherInfo: `status:${status}`, tuples: [] };
    return this.call(BARNEY, "presence:publish", { publisher: BARNEY, entry });
  }

  async isOnline(): Promise<boolean> {
    return (await this.call(FRED, "presence", { address: BARNEY })).online;
  }

  erase(address = BARNEY) {
    return this.call(ADMIN, "erase", { address });
  }

  /** Whether every item of the service will expire. */
  leavesNothingForEver(): boolean {
    return this.items(/^(presence|subscriber)#/).every(({ ttl }) => ttl !== undefined);
  }
}

async function subscribed() {
  const scene = new Presence();
  const fred = await scene.attach(FRED);
  await scene.subscribe();
  return { scene, fred };
}

/** An attachment ends, and a minute later its end is noted again. */
async function staysOffline(address: string): Promise<boolean> {
  const scene = new Presence();
  const client = await scene.attach(address);
  const subject = mailboxIdOf(address);
  const slot = Object.keys(scene.table.peek(presenceKey(subject))).find((name) =>
    name.startsWith("attached:"),
  );
  await client.close();
  await scene.pass(MINUTE);
  await scene.run((context) => noteDetached(context, subject, slot.slice("attached:".length)));
  return !(await scene.isOnline());
}

/** Barney is erased just before a write of `work`. */
async function staysErased(scene: Presence, write: RegExp, work: () => Promise<unknown>): Promise<boolean> {
  const goOn = await scene.holdBefore(write, work);
  await scene.erase();
  await goOn();
  return scene.leavesNothingForEver();
}

/** A subscribe finds a tally at its limit, counts afresh while `user` is erased, and dies before its next write there. */
async function recountLeavesNothing(user: string, tally, limit: number): Promise<boolean> {
  const scene = new Presence();
  await scene.table.put({ ...tally, subscriptions: limit, ttl: scene.now });
  const writeOf = (attributes) => new RegExp(`^update ${tally.pk} ${tally.sk} ${attributes}`);
  const recounting = await scene.holdBefore(writeOf("subscriptions$"), () => scene.subscribe());
  await scene.erase(user);
  await scene.holdBefore(writeOf(""), recounting);
  return scene.leavesNothingForEver();
}

export const RACES: Races = {
  async "two publishes replace the same entry, and one is lost without a word"() {
    const scene = new Presence();
    const first = await scene.holdBefore(SHOWING, () => codeOf(scene.publish("busy")));
    await scene.publish("away");
    return (await first()) === 555;
  },
  async "a subscriber who comes during a publish is forgotten"() {
    const scene = new Presence();
    const fred = await scene.attach(FRED);
    const publishing = await scene.holdBefore(SHOWING, () => scene.publish("busy"));
    await scene.subscribe();
    await publishing();
    return fred.heard(/status:busy/).length === 1;
  },
  async "a publisher relies on a timer that has just come, dies, and its subscribers never hear"() {
    const { scene, fred } = await subscribed();
    await scene.publish("busy");
    await scene.pass(OVER_AFTER_MS - SECOND);
    const publishing = await scene.holdBefore(SHOWING, () => scene.publish("away"));
    await scene.pass(3 * SECOND);
    await scene.holdBefore(/^post/, publishing);
    await scene.pass(5 * MINUTE);
    return fred.heard(/status:away/).length === 1;
  },
  async "an announcement is taken for that of the next change, whose publisher dies"() {
    const { scene, fred } = await subscribed();
    const first = await scene.holdBefore(/^update presence#\S+ entry announceAt/, () =>
      scene.publish("busy"),
    );
    await scene.holdBefore(/^post/, () => scene.publish("away"));
    await first();
    await scene.pass(5 * MINUTE);
    return fred.heard(/status:away/).length === 1;
  },
  async "an endpoint that has just come back is announced as offline"() {
    const { scene, fred } = await subscribed();
    await (await scene.attach(BARNEY)).close();
    const checking = await scene.holdBefore(SHOWING, () => scene.pass(MINUTE));
    await scene.attach(BARNEY);
    await checking();
    return fred.heard(/:offline/).length === 0;
  },
  async "a grace that has just begun is cut short"() {
    const { scene } = await subscribed();
    (await scene.attach(TAB)).vanish();
    const beginningGrace = await scene.holdBefore(/^update presence#\S+ entry leftAt$/, () =>
      scene.isOnline(),
    );
    const polling = await scene.holdBefore(/^query presence#/, () => scene.isOnline());
    await scene.holdBefore(/^update presence#.* checkAt/, beginningGrace);
    return polling();
  },
  "a repeated disconnect shows an endpoint as online again": () => staysOffline(BARNEY),
  "a subaddress's repeated disconnect shows its user as online again": () => staysOffline(TAB),

  async "a renewed subscription cannot be ended, because the old one's timer has taken its transID"() {
    const scene = new Presence();
    await scene.subscribe(FRED, 10);
    await scene.subscribe();
    await scene.pass(MINUTE);
    return (await codeOf(scene.terminate())) === 250;
  },
  async "a slow terminate ends the subscription that has followed it"() {
    const { scene, fred } = await subscribed();
    const ending = await scene.holdBefore(/^delete presence#\S+ subscribe#/, () => scene.terminate());
    await scene.subscribe();
    await ending();
    await scene.publish("busy");
    return fred.heard(/status:busy/).length === 1;
  },

  async "a subscriber who comes during an erase never hears of the address's next holder"() {
    const scene = new Presence();
    const fred = await scene.attach(FRED);
    const erasing = await scene.holdBefore(/^delete presence#\S+ entry/, () => scene.erase());
    await scene.subscribe();
    await erasing();
    await scene.attach(BARNEY);
    return fred.heard(/:online/).length === 1;
  },
  async "a subscriber who comes during an erase is not counted against the limit"() {
    const { scene } = await subscribed();
    const erasing = await scene.holdBefore(/^put presence#\S+ entry/, () => scene.erase());
    await scene.subscribe(WILMA);
    await erasing();
    return scene.table.peek(ENTRY).subscriptions === 2;
  },
  async "an erased entry is no newer than the last one published, so that subscribers keep that"() {
    const { scene, fred } = await subscribed();
    const erasing = await scene.holdBefore(/^put presence#\S+ entry/, () => scene.erase());
    await scene.publish("busy");
    await erasing();
    const [published, erased] = fred
      .heard(/<publish/)
      .map(({ payload }) => /lastUpdate='(.*?)'/.exec(payload)[1]);
    return erased > published;
  },
  async "a poll brings an erased entry back for ever"() {
    const scene = new Presence();
    await scene.attach(BARNEY);
    return staysErased(scene, SHOWING, () => scene.isOnline());
  },
  async "a poll that finds a socket gone brings an erased entry back for ever"() {
    const scene = new Presence();
    (await scene.attach(BARNEY)).vanish();
    return staysErased(scene, FORGETTING_SOCKETS, () => scene.isOnline());
  },
  async "an attach that forgets old sockets brings an erased entry back for ever"() {
    const scene = new Presence();
    (await scene.attach(BARNEY)).vanish();
    scene.now += 3 * HOUR;
    return staysErased(scene, FORGETTING_SOCKETS, () => scene.attach(BARNEY));
  },
  async "a subaddress's disconnect notes when its erased user was last seen"() {
    const scene = new Presence();
    const tab = await scene.attach(TAB);
    const leaving = await scene.holdBefore(new RegExp(`^update ${ENTRY.pk} entry leftAt`), () => tab.close());
    await scene.erase();
    await leaving();
    return scene.table.peek(ENTRY) === undefined;
  },
  "a recount brings an erased subscriber's tally back for ever": () =>
    recountLeavesNothing(FRED, subscriberKey(FRED), MAX_PER_USER),
  "a recount of subscribers brings an erased entry back for ever": () =>
    recountLeavesNothing(BARNEY, ENTRY, MAX_SUBSCRIBERS),
};
