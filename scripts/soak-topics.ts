/** The soak's part for topics: small rooms, and a hall of all clients that needs the fan-out function. */

import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../client/index.ts";
import type { Deployment } from "../infra/local/types.ts";
import type { TopicSubscription } from "../shared/apex/services/pubsub/subscribers.ts";
import { HOUR, MINUTE, SECOND } from "../shared/core/limits.ts";
import { Random } from "../simulation/world/random.ts";
import { HISTORY_MS, type Member, Room } from "./soak-room.ts";

const ROOMS = 4;
const ROOM_SIZE = 10;
/** A room's last member is removed, and the one before it steps out now and then. The others publish. */
const PUBLISHERS_AT_ONCE = ROOM_SIZE - 2;
const ROOM_PAUSE_MS = 6000;
const HALL_PAUSE_MS = 30_000;
const REMOVAL_ROUND = 2;
/** Real time for the feeds to catch up, and for a lost request to be made again. */
const PATIENCE_MS = 60_000;
/** A feed whose `$disconnect` was lost lapses with its socket's two hours, and is kept for one more. */
const FEED_KEPT_MS = 3 * HOUR;

export class TopicSoak {
  readonly #deployment: Deployment;
  readonly #hall: Room;
  readonly #rooms: readonly Room[];
  readonly #random = new Random(3);
  readonly #leftovers: string[] = [];

  private constructor(deployment: Deployment, hall: Room, rooms: readonly Room[]) {
    this.#deployment = deployment;
    this.#hall = hall;
    this.#rooms = rooms;
  }

  static async start(deployment: Deployment, members: readonly Member[]): Promise<TopicSoak> {
    const rooms = Array.from({ length: ROOMS }, (_, index) =>
      Room.open(`room${index}`, members.slice(index * ROOM_SIZE, (index + 1) * ROOM_SIZE)),
    );
    return new TopicSoak(deployment, await Room.open("hall", members), await Promise.all(rooms));
  }

  get #all(): Room[] {
    return [this.#hall, ...this.#rooms];
  }

  /** Resolves when all that it began has ended. */
  async publishWhile(goesOn: () => boolean): Promise<void> {
    await Promise.all([
      this.#keepBusy(this.#hall, HALL_PAUSE_MS, goesOn),
      ...this.#rooms.map((room) => this.#keepBusy(room, ROOM_PAUSE_MS, goesOn)),
    ]);
  }

  async audit(): Promise<void> {
    const until = Date.now() + PATIENCE_MS;
    while (this.#all.some((room) => room.isBehind) && Date.now() < until) await sleep(250);
    for (const room of this.#all) await room.audit();
  }

  /** Closes every client, lets the history expire, and then has each owner come back. */
  async finish(): Promise<{ topicMessages: number; topicDeliveries: number; topicFaults: number }> {
    const deployment = this.#deployment;
    const closedCleanly = (await deployment.connections()).map(({ id }) => id);
    for (const [client] of this.#hall.members) client.close();
    while ((await deployment.connections()).length > 0) await sleep(100);
    await deployment.clock.advance(HISTORY_MS + MINUTE);
    await this.#findLeftovers(closedCleanly);
    for (const room of this.#all) {
      const [, { address }] = room.members[0] as Member;
      const client = await connect({ url: deployment.apexUrl, token: await deployment.issueToken(address) });
      await room.auditExpiry(await client.attach(address, { override: true }));
      client.close();
    }
    const faults = [...this.#all.flatMap((room) => room.faults), ...this.#leftovers];
    for (const fault of faults.slice(0, 20)) console.error(fault);
    return {
      topicMessages: this.#all.reduce((total, { published }) => total + published.size, 0),
      topicDeliveries: this.#all.reduce((total, { delivered }) => total + delivered, 0),
      topicFaults: faults.length,
    };
  }

  /** However short the soak is, a round follows the removal. */
  async #keepBusy(room: Room, pauseMs: number, goesOn: () => boolean): Promise<void> {
    const [returner, removed] = room.members.slice(-2) as [Member, Member];
    for (let round = 1; goesOn() || round <= REMOVAL_ROUND; round++) {
      await sleep(this.#random.between(pauseMs / 2, pauseMs));
      if (round === REMOVAL_ROUND) await room.remove(removed);
      const publishers = room.members.slice(0, PUBLISHERS_AT_ONCE);
      const publishing = Promise.all(
        [...publishers, ...publishers.slice(0, 2)].map((each) => room.publish(each)),
      );
      await (round % 2 === 1 ? room.stepOut(returner, publishing) : publishing);
    }
  }

  /** The local table reclaims nothing, so an item counts as gone once its TTL has passed. */
  async #findLeftovers(closedCleanly: readonly string[]): Promise<void> {
    const deployment = this.#deployment;
    const now = deployment.clock.now();
    for (const item of await deployment.items()) {
      const { pk, sk, socket, ttl = Infinity } = item as Partial<TopicSubscription>;
      const isUnheardOf = socket && !closedCleanly.includes(socket.connection);
      const goesBy = isUnheardOf ? now - HISTORY_MS + FEED_KEPT_MS : now;
      if (/^(log|subscribers)#/.test(pk ?? "") && ttl * SECOND > goesBy)
        this.#leftovers.push(`The item ${pk} ${sk} is left`);
    }
    for (const { input } of await deployment.schedules())
      if (input.includes('"topic-')) this.#leftovers.push(`The timer ${input} is left`);
    for (const { name, delayed } of await deployment.queues())
      if (delayed > 0) this.#leftovers.push(`${delayed} timers are left in the queue ${name}`);
  }
}
