/** A run about one topic: real clients use it through a storm, and then every feed must come to the log's head. */

import { HOUR, SECOND } from "../../shared/core/limits.ts";
import type { Stored } from "../../shared/core/table.ts";
import { baseOf } from "../../shared/core/values/address.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import { chain } from "./cast.ts";
import type { Debt } from "./ledger.ts";
import { Mischief } from "./mischief.ts";
import { calm, cutOffPeer, type Run } from "./phases.ts";
import { SdkUser } from "./sdk-user.ts";
import { SPENDERS_SETTINGS } from "./spender.ts";
import { TopicFunction } from "./topic-function.ts";
import { LAPSE_MS, TopicLeftovers } from "./topic-leftovers.ts";
import { TOPIC, TopicLog } from "./topic-log.ts";
import { TopicOwner } from "./topic-owner.ts";
import { TopicUser } from "./topic-user.ts";

const NAMES = ["barney", "wilma", "betty", "barney/phone", "pebbles", "dino", "bamm-bamm"];

export async function topicRun(world: World): Promise<Run> {
  const hasFunction = world.random.chance(0.2);
  // A function that overruns uses up an attempt, and nothing is to be set aside here.
  const handling = { topicHandlers: [{ topics: TOPIC, functionArn: TOPIC }], maxAttempts: 100 };
  const [, , deployments] = await chain(world, false, undefined, {
    ...SPENDERS_SETTINGS,
    ...(hasFunction && handling),
  });
  world.count("topicRun");
  const run = new TopicRun(world, deployments, hasFunction);
  run.direct();
  return run;
}

class TopicRun implements Run {
  readonly deployments: readonly Deployment[];
  readonly #world: World;
  readonly #log: TopicLog;
  readonly #owner: TopicOwner;
  readonly #leftovers: TopicLeftovers;
  readonly #clients: readonly SdkUser[];
  readonly #users: readonly TopicUser[];
  readonly #function: TopicFunction | undefined;
  readonly #mischief: Mischief | undefined;

  constructor(world: World, deployments: readonly Deployment[], hasFunction: boolean) {
    const { random } = world;
    const home = random.pick(deployments);
    const log = new TopicLog(world, home);
    const newUser = SdkUser.host(world);
    this.deployments = deployments;
    this.#world = world;
    this.#log = log;
    const names = NAMES.slice(0, random.pick([2, 3, 3, 4, 4, NAMES.length]));
    const clients = names.map((name) => newUser(random.pick([home, ...deployments]), name));
    this.#users = clients.map((client) => new TopicUser(world, log, client, home.domain));
    const owner = newUser(home, "fred");
    const others = new Set(this.#users.map(({ address }) => baseOf(address)));
    this.#clients = [owner, ...clients];
    this.#leftovers = new TopicLeftovers(world, log, home);
    const mischief = random.chance(0.6)
      ? new Mischief(world, log, home, owner.address, [...others])
      : undefined;
    this.#mischief = mischief;
    if (mischief) others.add(mischief.intruderAddress);
    for (const client of this.#clients)
      client.onFrame = (frame) => {
        log.reached(client.address, frame);
        mischief?.bystanders.reached(client.address, frame);
      };
    this.#owner = new TopicOwner(world, log, owner, [...others], mischief?.intruderAddress);
    this.#function = hasFunction ? new TopicFunction(world, log, home) : undefined;
  }

  mayStay(item: Stored): boolean | undefined {
    return this.#leftovers.mayStay(item);
  }

  async direct(): Promise<void> {
    const world = this.#world;
    const { time, random } = world;
    const [owner, users] = [this.#owner, this.#users];
    await this.#mischief?.arrive();
    await owner.arrive();
    await this.#mischief?.freeTheName();
    this.#mischief?.begin();
    await owner.create();
    const stormMs = random.pick([20 * SECOND, 30 * SECOND, 60 * SECOND]);
    if (this.deployments.length > 1 && random.chance(0.4))
      cutOffPeer(world, random.pick(this.deployments), stormMs);
    owner.meddle();
    const bustling = Promise.all(users.map((user, index) => user.bustle(index === 0 || random.chance(0.6))));
    await time.sleep(stormMs);
    world.stormy = false;
    await bustling;
    await this.#calm();
    await this.#mischief?.end();

    for (const user of users) user.read();
    await this.#calm();
    if (users.some(({ reader }) => reader?.wantsRoster && reader.state === "reading"))
      await this.#settleRosters();
    if (random.chance(0.3)) await this.#returnAfterHours();
    if (random.chance(0.5)) {
      world.stormy = true;
      await owner.delete();
      world.stormy = false;
      await this.#calm();
    }
    world.stormy = random.chance(0.5);
    const closedCleanly = world.stormy ? [] : this.#clients.map(({ connection }) => connection);
    this.#leftovers.everyoneLeft({ at: time.now, members: [owner.address, ...owner.members], closedCleanly });
    for (const each of [owner, ...users]) each.leave();
    await time.sleep(SECOND);
    world.stormy = false;
  }

  #calm(owed: () => Debt | undefined = () => undefined): Promise<void> {
    return calm(this.#world, { owed: () => this.#owed() ?? owed() });
  }

  #allPublish(): Promise<void> {
    for (const user of this.#users) user.publish();
    return this.#calm();
  }

  #owed(): Debt | undefined {
    const pending = this.#log.publications.find(({ state }) => state === "pending");
    const unhandled = this.#function?.owed();
    const what = [
      this.#owner.isBusy && "the answer to the owner",
      pending && `the outcome of publishing ${pending.text}`,
      unhandled && `the function's turn at ${unhandled.text}`,
      ...this.#users.map(({ reader, address }) => reader?.owed() && `for ${address}, ${reader.owed()}`),
    ].find(Boolean);
    return what ? { what, guarantee: 7 } : undefined;
  }

  /** A socket that has closed without a `$disconnect` is found by the next post to it. */
  async #settleRosters(): Promise<void> {
    const world = this.#world;
    await world.time.sleep(world.troubledUntil - world.time.now + SECOND);
    await this.#allPublish();
    const readers = this.#users.flatMap(({ reader }) => (reader?.state === "reading" ? reader : []));
    const listOf = (users: Iterable<string>): string => [...new Set(users)].sort().join();
    const truth = listOf(readers.map(({ address }) => baseOf(address)));
    const mistaken = (): Debt | undefined => {
      const reader = readers.find(
        ({ wantsRoster, feed }) => wantsRoster && listOf(feed?.present ?? []) !== truth,
      );
      const held = listOf(reader?.feed?.present ?? []);
      return (
        reader && { what: `for ${reader.address}, the roster ${truth} in place of ${held}`, guarantee: 7 }
      );
    };
    if (this.deployments.length > 1 && mistaken()) world.troubledFor(LAPSE_MS);
    await this.#calm(mistaken);
    world.count("rosterSettled");
  }

  /** The table reclaims some or all of a short history, and positions must still go on from where they were. */
  async #returnAfterHours(): Promise<void> {
    const { time, random } = this.#world;
    const [owner, users] = [this.#owner, this.#users];
    this.#world.count("topicAbsence");
    for (const user of users) user.reader?.close();
    await this.#allPublish();
    for (const each of [owner, ...users]) each.leave();
    await time.sleep(4 * HOUR);
    const share = random.pick([0.5, 1]);
    for (const { table } of this.deployments) table.reclaim(time.now, () => random.chance(share));
    await Promise.all([owner, ...users].map((each) => each.arrive()));
    for (const user of users) {
      user.read();
      if (random.chance(0.5)) user.publish();
    }
    await this.#calm();
  }
}
