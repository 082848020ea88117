/** A user who spends all that he may: his rate, his topics, and the room in another's mailbox. */

import { element } from "../../shared/apex/codec/xml.ts";
import { topicKey } from "../../shared/apex/services/pubsub/topic.ts";
import { SECOND } from "../../shared/core/limits.ts";
import type { Settings } from "../../shared/core/settings.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Bystanders } from "./bystanders.ts";
import { type Code, RawUser } from "./raw-user.ts";

/** A limit that he can reach in a run, and that the owner's failed tries at creating a topic do not. */
export const SPENDERS_SETTINGS = { topicsPerUser: 8 } satisfies Partial<Settings>;

const TOPICS = Array.from({ length: SPENDERS_SETTINGS.topicsPerUser + 1 }, (_, index) => `hoard.${index}`);
/** This many fill a mailbox in the runs that have small ones. */
const LETTERS = 6;
/** In calls a second. A few requests use up the budget of a token with this rate. */
const LOW_RATE = 1;

export class Spender {
  readonly #world: World;
  readonly #home: Deployment;
  readonly #bystanders: Bystanders;
  readonly #me: RawUser;
  /** The same user, with a token of a low rate. */
  readonly #hasty: RawUser;

  constructor(world: World, home: Deployment, bystanders: Bystanders) {
    this.#world = world;
    this.#home = home;
    this.#bystanders = bystanders;
    this.#me = new RawUser(world, home, "spender");
    this.#hasty = new RawUser(world, home, "spender", LOW_RATE);
  }

  /** Spends for as long as it is stormy. */
  async squander(): Promise<void> {
    const { time, random } = this.#world;
    while (this.#world.stormy) {
      if (random.chance(0.3)) this.#overdraw();
      else if (random.chance(0.5)) this.#hoard(random.pick(TOPICS));
      else this.#write();
      await time.sleep(random.between(1, 6 * SECOND));
    }
  }

  /** In a calm he goes on until each limit has stopped him. */
  async spendEverything(): Promise<void> {
    for (const topic of TOPICS) this.#note("spenderOutOfTopics", 554, await this.#hoard(topic));
    for (let count = 0; count < LETTERS; count++) this.#note("spenderOutOfRoom", 450, await this.#write());
    await this.#overdraw();
  }

  /** He deletes his topics, since what is left when all is quiet counts as a leak. */
  async leave(): Promise<void> {
    for (const topic of TOPICS)
      if (this.#home.table.peek(topicKey(topic))) await this.#me.ask("pubsub", "deletetopic", { topic });
    this.#me.leave();
    this.#hasty.leave();
  }

  /** He makes the bystander a member, which must cost her nothing. */
  #hoard(topic: string): Promise<Code> {
    const member = element("member", { identity: this.#bystanders.online.address });
    return this.#me.ask("pubsub", "createtopic", { topic }, member);
  }

  #write(): Promise<Code> {
    return this.#me.http("POST", "/v1/messages", {
      to: this.#bystanders.absent.address,
      text: "more",
      hold: true,
    });
  }

  async #overdraw(): Promise<void> {
    const message = { to: `nobody@${this.#home.domain}`, text: "more" };
    for (let count = 0; count < 10; count++)
      if (this.#note("spenderOutOfRate", 421, await this.#hasty.http("POST", "/v1/messages", message)))
        return;
  }

  /** Counts a limit that has stopped him, and says whether it has. */
  #note(limit: string, refusal: number, code: Code): boolean {
    if (code === refusal) this.#world.count(limit);
    return code === refusal;
  }
}
