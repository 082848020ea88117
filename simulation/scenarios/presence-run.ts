/** A run about guarantee 9: a storm, then one change at a time in the calm, and then everyone leaves. */

import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import { chain } from "./cast.ts";
import { cutOff, type Run } from "./phases.ts";
import { Device, Follower, LONGEST_DURATION_MS, RENEW_AT_PEER_AFTER_MS } from "./presence-actors.ts";
import type { Place } from "./presence-client.ts";
import { PresenceLedger, SILENT_CLOSE_MS } from "./presence-ledger.ts";

/** A timer that failed in the storm comes again after a minute, and may be late besides. */
const AFTER_STORM_MS = SILENT_CLOSE_MS + 2 * MINUTE;
/** Two graces and the slowest table's pages fit in this. */
const CLEAN_CHANGE_MS = 75 * SECOND;
const CHANGES = 5;

class PresenceRun {
  readonly #world: World;
  readonly #ledger: PresenceLedger;
  readonly #home: Deployment;
  readonly #places: readonly Place[];
  readonly #followers: Follower[];
  #devices: Device[];

  constructor(world: World, near: Deployment, home: Deployment) {
    const { random } = world;
    const [barney, phone] = [`barney@${home.domain}`, `barney/phone@${home.domain}`];
    const shares = random.chance(0.3);
    this.#world = world;
    this.#ledger = new PresenceLedger(world);
    this.#home = home;
    this.#places = Array.from({ length: random.pick([1, 1, 2, 3]) }, () => ({
      deployment: home,
      endpoint: random.pick([barney, barney, phone]),
      shares,
      evicts: random.chance(0.35),
    }));
    this.#devices = this.#places.map((place) => new Device(world, this.#ledger, place));

    const places: Place[] = [
      { deployment: home, endpoint: `wilma@${home.domain}` },
      { deployment: near, endpoint: `fred@${near.domain}` },
      ...[1, 2].map(() => ({ deployment: home, endpoint: `betty@${home.domain}`, shares: true })),
    ];
    this.#followers = places
      .slice(0, random.between(1, places.length))
      .map((place) => new Follower(world, this.#ledger, place, random.pick([barney, barney, barney, phone])));
  }

  async direct(): Promise<void> {
    const { time, random } = this.#world;
    await this.#storm();
    for (let change = 0; change < CHANGES; change++) {
      // The regular check of an online endpoint is then at any point of its round.
      await time.sleep(random.between(0, 4 * MINUTE));
      const changes = [this.#arrival, this.#departure, this.#reconnection, this.#publish, this.#squall];
      await random.pick(changes).call(this);
    }
    await this.#everyoneLeaves();
  }

  async #storm(): Promise<void> {
    const { time, random } = this.#world;
    const stormMs = random.pick([40 * SECOND, 80 * SECOND, 6 * MINUTE]);
    for (const actor of [...this.#devices, ...this.#followers]) actor.arrive();
    for (const device of this.#devices)
      if (random.chance(0.4)) time.after(random.between(stormMs / 2, stormMs), () => this.#remove(device));
    if (random.chance(0.3))
      time.after(random.between(0, stormMs), () =>
        cutOff(this.#world, this.#home, random.pick([5 * SECOND, 3 * MINUTE])),
      );
    await time.sleep(stormMs);
    await this.#calmsDown();
  }

  /** Faults strike one change, while the followers keep their sockets and so do not ask again. */
  async #squall(): Promise<void> {
    const world = this.#world;
    const device = this.#anyAttached();
    world.stormy = true;
    if (!device) this.#add(world.random.pick(this.#places));
    else if (world.random.chance(0.3)) this.#remove(device);
    else await device.publish();
    await world.time.sleep(world.random.pick([SECOND, 15 * SECOND]));
    await this.#calmsDown();
  }

  async #calmsDown(): Promise<void> {
    this.#world.stormy = false;
    this.#ledger.changed();
    const atPeer = this.#followers.some(({ isAtPeer }) => isAtPeer) ? RENEW_AT_PEER_AFTER_MS : 0;
    await this.#settles(AFTER_STORM_MS + atPeer);
  }

  /** Once nothing has happened for `ms`, every follower must believe the truth, and a poll must give it. */
  async #settles(ms: number): Promise<void> {
    const world = this.#world;
    const ledger = this.#ledger;
    const left = (): number => Math.max(ledger.changedAt, world.troubledUntil) + ms - world.time.now;
    while (left() > 0) await world.time.sleep(left());
    for (const { place, publisher, belief } of this.#followers)
      ledger.believed(place.endpoint, publisher, belief);
    // A poll would repair what the timers have missed, so most changes go without one.
    const [poller] = this.#followers;
    if (!poller || !world.random.chance(0.2)) return;
    for (const { endpoint } of this.#places) ledger.believed("a poll", endpoint, await poller.poll(endpoint));
  }

  #add(place: Place): void {
    const device = new Device(this.#world, this.#ledger, place);
    this.#devices.push(device);
    this.#ledger.changed();
    device.arrive();
  }

  #remove(device: Device): void {
    this.#devices = this.#devices.filter((each) => each !== device);
    device.leave();
  }

  /** Its `$disconnect` may be lost, or late, for which the storm returns during this one closing. */
  #drop(device: Device): void {
    if (this.#world.random.chance(0.5)) device.closeSilently();
    this.#world.stormy = true;
    this.#remove(device);
    this.#world.stormy = false;
  }

  #anyAttached(): Device | undefined {
    return this.#world.random.pick(this.#devices.filter(({ isAttached }) => isAttached));
  }

  async #arrival(): Promise<void> {
    this.#add(this.#world.random.pick(this.#places));
    await this.#settles(CLEAN_CHANGE_MS);
  }

  async #departure(): Promise<void> {
    const device = this.#anyAttached();
    if (!device) return this.#arrival();
    const how = this.#world.random.pick(["terminate", "close", "drop", "drop"] as const);
    if (how === "terminate") await device.detach();
    else if (how === "close") this.#remove(device);
    else this.#drop(device);
    await this.#settles(how === "drop" ? SILENT_CLOSE_MS : CLEAN_CHANGE_MS);
  }

  /** A device arrives within five seconds, so nobody may hear of any change. */
  async #reconnection(): Promise<void> {
    const device = this.#anyAttached();
    if (!device) return this.#arrival();
    const before = this.#followers.map(({ belief }) => belief?.lastUpdate);
    this.#drop(device);
    this.#add(device.place);
    await this.#settles(SILENT_CLOSE_MS);
    const isSame = this.#followers.every(({ belief }, index) => belief?.lastUpdate === before[index]);
    this.#world.count("presenceReconnection");
    this.#world.check(isSame, 9, `a reconnection of ${device.place.endpoint} showed as a change`);
  }

  async #publish(): Promise<void> {
    const device = this.#anyAttached();
    if (!device) return this.#arrival();
    this.#world.check(await device.publish(), 9, `${device.place.endpoint} could not publish`);
    await this.#settles(CLEAN_CHANGE_MS);
  }

  /** One device may stay, since an endpoint that nobody follows any more must need no timer either. */
  async #everyoneLeaves(): Promise<void> {
    const world = this.#world;
    const { time, random } = world;
    for (const follower of this.#followers) {
      if (random.chance(0.5)) await follower.unsubscribe();
      follower.leave();
    }
    for (const device of this.#devices.slice(random.between(0, 1))) this.#drop(device);
    await time.sleep(LONGEST_DURATION_MS + SILENT_CLOSE_MS);
    for (const { pk, sk, checkAt } of this.#home.table.items()) {
      world.check(!/^(subscribe|watch|transaction)#/.test(sk), 9, `${pk} ${sk} is left after its time`);
      world.check(!(Number(checkAt) > time.now), 9, `${pk} has a timer and no subscriber`);
    }
    for (const device of this.#devices) device.leave();
  }
}

export async function presenceRun(world: World): Promise<Run> {
  const [near, home, deployments] = await chain(world, false);
  world.count("presenceRun");
  new PresenceRun(world, near, home).direct();
  return { deployments };
}
