/** The part that an intruder, a spender and their bystanders play in a run about a topic. Guarantee 10 is theirs. */

import { domainOf } from "../../shared/core/values/address.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import { Bystanders } from "./bystanders.ts";
import { INTRUDER, Intruder } from "./intruder.ts";
import { calm } from "./phases.ts";
import { Spender } from "./spender.ts";
import type { TopicLog } from "./topic-log.ts";

export class Mischief {
  readonly intruderAddress: string;
  readonly bystanders: Bystanders;
  readonly #world: World;
  readonly #intruder: Intruder;
  readonly #spender: Spender | undefined;

  /** `users` are those of the topic, without `owner`. */
  constructor(world: World, log: TopicLog, home: Deployment, owner: string, users: readonly string[]) {
    const bystanders = new Bystanders(world, home);
    const everyone = [owner, ...users, bystanders.online.address, bystanders.absent.address];
    const neighbours = everyone.filter((address) => domainOf(address) === home.domain);
    this.intruderAddress = `${INTRUDER}@${home.domain}`;
    this.bystanders = bystanders;
    this.#world = world;
    this.#intruder = new Intruder(world, log, home, { users, neighbours, bystanders });
    this.#spender = world.random.chance(0.5) ? new Spender(world, home, bystanders) : undefined;
  }

  /** They take their places in a calm before the storm. */
  async arrive(): Promise<void> {
    this.#world.stormy = false;
    await this.bystanders.arrive(this.intruderAddress);
    await this.#intruder.arrive();
    this.#world.stormy = true;
  }

  /** The owner creates his topic the moment that this resolves. */
  freeTheName(): Promise<void> {
    return this.#intruder.giveUpName();
  }

  /** They go on for as long as it is stormy. */
  begin(): void {
    this.#intruder.prowl();
    this.#spender?.squander();
  }

  /** In the calm they do their worst once more. The bystanders must then have lost nothing, and all of them leave. */
  async end(): Promise<void> {
    await this.#intruder.tryEverything();
    await this.#spender?.spendEverything();
    await this.bystanders.spendALittle();
    await this.bystanders.comeBack();
    await calm(this.#world, this.bystanders);
    await this.#spender?.leave();
    this.#intruder.leave();
    this.bystanders.leave();
  }
}
