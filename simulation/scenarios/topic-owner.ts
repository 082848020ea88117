/** The topic's owner, who adds and removes members, and deletes the topic to create another of its name. */

import type { Endpoint } from "../../client/apex/endpoint.ts";
import type { ApexError } from "../../shared/apex/codec/error.ts";
import { DAY, OVER_AFTER_MS, SECOND } from "../../shared/core/limits.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { MAX_SLOW_MS, type World } from "../world/world.ts";
import type { SdkUser } from "./sdk-user.ts";
import { TOPIC, type TopicLog } from "./topic-log.ts";

export class TopicOwner {
  readonly address: string;
  /** Whether it is waiting for the outcome of a change. */
  isBusy = true;
  /** Those of the topic that has the name now, without the owner. */
  members: readonly string[] = [];
  readonly #world: World;
  readonly #log: TopicLog;
  readonly #user: SdkUser;
  readonly #others: readonly string[];
  readonly #intruder: string | undefined;
  #endpoint!: Endpoint;
  #isOpen = false;

  /** `others` are all the users that there are, with the intruder if there is one. */
  constructor(world: World, log: TopicLog, user: SdkUser, others: readonly string[], intruder?: string) {
    this.address = user.address;
    this.#world = world;
    this.#log = log;
    this.#user = user;
    this.#others = others;
    this.#intruder = intruder;
    for (const other of others) log.changed(other, "bar");
  }

  async arrive(): Promise<void> {
    this.#endpoint = await this.#user.attach();
  }

  leave(): void {
    this.#user.leave();
  }

  async create(): Promise<void> {
    const { random } = this.#world;
    const members = this.#others.filter((other) => random.chance(other === this.#intruder ? 0.7 : 0.8));
    const open = random.chance(0.2);
    const history = random.pick([SECOND, 20 * SECOND, 7 * DAY, 7 * DAY]);
    await this.#change("admit", open ? this.#others : members, () =>
      this.#endpoint.createTopic(TOPIC, { members, open, history }),
    );
    this.members = members;
    this.#isOpen = open;
    if (this.#intruder && members.includes(this.#intruder) && random.chance(0.6))
      await this.#mute(this.#intruder);
  }

  async delete(): Promise<void> {
    const { living } = this.#log;
    this.#world.count("topicDeleted");
    this.#log.mutedSince = Infinity;
    await this.#change("bar", this.#others, () => this.#endpoint.topic(TOPIC).delete());
    if (living) living.endedAt = this.#world.time.now;
    this.members = [];
  }

  /** Makes one change after another for as long as it is stormy. */
  async meddle(): Promise<void> {
    const { time, random } = this.#world;
    const [removes, deletes] = [random.chance(0.7), random.chance(0.35)];
    for (;;) {
      this.isBusy = false;
      await time.sleep(
        random.between(1, 3) * 4 * SECOND - (time.now % (4 * SECOND)) - random.between(0, 100),
      );
      if (!this.#world.stormy) return;
      this.isBusy = true;
      if (deletes && random.chance(0.3)) await this.delete().then(() => this.create());
      else if (this.#intruder && random.chance(0.1)) await this.#toggle(this.#intruder);
      else if (removes) await this.#toggle(random.pick(this.#others));
    }
  }

  /** Gives a member an entry that lets him only read. His removal must take that right away too. */
  async #mute(user: string): Promise<void> {
    const owner = `apex=pubsub/${TOPIC}@${domainOf(this.address)}`;
    // A 555 says that an earlier try of the same change has come in between, so the entry is read again.
    const set = (): Promise<void> =>
      this.#endpoint.access
        .set(user, ["pubsub:subscribe"], { owner })
        .catch((error: ApexError) => (error.code === 555 ? set() : Promise.reject(error)));
    await this.#change("admit", [], set);
    this.#world.count("memberMuted");
    this.#log.mutedSince = this.#world.time.now;
  }

  async #toggle(user: string): Promise<void> {
    if (user === this.#intruder) this.#log.mutedSince = Infinity;
    const topic = this.#endpoint.topic(TOPIC);
    const affected = this.#isOpen ? [] : [user];
    if (this.members.includes(user)) {
      this.#world.count("memberRemoved");
      await this.#change("bar", affected, () => topic.removeMember(user));
      this.members = this.members.filter((each) => each !== user);
    } else {
      await this.#change("admit", affected, () => topic.addMember(user));
      this.members = [...this.members, user];
    }
  }

  /** Repeats a call until it is known to have taken effect. A 553 says that an earlier try has. */
  async #change(
    change: "admit" | "bar",
    users: readonly string[],
    call: () => Promise<unknown>,
  ): Promise<void> {
    const world = this.#world;
    const { sockets } = this.#user;
    for (const user of users) this.#log.changing(user, change);
    for (let isRepeat = false, isDone = false; !isDone; isRepeat = true) {
      isDone = await call().then(
        () => true,
        ({ code, message }: ApexError) => {
          const hasTakenEffect = isRepeat && code === 553;
          world.check(hasTakenEffect || code === 451 || code === 550, 7, `the owner got ${code}: ${message}`);
          return hasTakenEffect;
        },
      );
    }
    for (const user of users) this.#log.changed(user, change);
    world.progressed();
    // A try whose socket was lost may still be running, and would undo the next change.
    if (sockets !== this.#user.sockets) await world.time.sleep(OVER_AFTER_MS + MAX_SLOW_MS);
  }
}
