/** A user who tries whatever he may not, at every moment. At times he is a member of the topic, or has owned its name. */

import { element } from "../../shared/apex/codec/xml.ts";
import { SECOND } from "../../shared/core/limits.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Bystanders } from "./bystanders.ts";
import { type Aim, INTRUSIONS, type Intrusion } from "./intrusions.ts";
import { RawUser } from "./raw-user.ts";
import { TOPIC, type TopicLog } from "./topic-log.ts";

export const INTRUDER = "intruder";

/** He lacks the right, or there is no such topic. Any other code shows that he has got past the check. */
const REFUSED = [537, 550, 553];
/** No answer came, or the relay failed part of the way. */
const UNDECIDED = [undefined, 421, 451];

/** Whom he aims at. */
export interface Victims {
  /** The topic's users, without its owner. */
  readonly users: readonly string[];
  /** The users of his own domain. */
  readonly neighbours: readonly string[];
  readonly bystanders: Bystanders;
}

export class Intruder {
  readonly #world: World;
  readonly #log: TopicLog;
  readonly #domain: string;
  readonly #victims: Victims;
  readonly #me: RawUser;

  constructor(world: World, log: TopicLog, home: Deployment, victims: Victims) {
    this.#world = world;
    this.#log = log;
    this.#domain = home.domain;
    this.#victims = victims;
    this.#me = new RawUser(world, home, INTRUDER);
    this.#me.onDelivery = (_id, payload) => log.reached(this.#me.address, payload);
  }

  /** It needs a calm. */
  async arrive(): Promise<void> {
    await this.#me.attach();
    if (this.#world.random.chance(0.5)) await this.#me.ask("pubsub", "createtopic", { topic: TOPIC });
  }

  leave(): void {
    this.#me.leave();
  }

  /** If he owns the topic's name, he deletes his topic, and gives himself every right to it while he does. */
  async giveUpName(): Promise<void> {
    const { time, random } = this.#world;
    const me = this.#me;
    const owner = `apex=pubsub/${TOPIC}@${this.#domain}`;
    while (this.#log.living) {
      this.#world.count("formerOwner");
      for (const actor of [me.address, `*@${this.#domain}`, "*@*"])
        time.after(random.between(0, 30), () =>
          me.ask("access", "set", {}, element("access", { owner, actor, actions: "all:all" })),
        );
      await me.http("DELETE", `/v1/topics/${TOPIC}`);
    }
  }

  /** Tries one thing after another for as long as it is stormy, and most of them just as the owner makes a change. */
  async prowl(): Promise<void> {
    const world = this.#world;
    const { time, random } = world;
    for (const beat = 4 * SECOND; world.stormy; await time.sleep(beat - ((time.now + 150) % beat)))
      for (const within of [300, 300, 300, beat])
        time.after(random.between(0, within), () => world.stormy && this.#try(random.pick(INTRUSIONS)));
  }

  /** In a calm, where no fault can excuse a missing refusal. */
  async tryEverything(): Promise<void> {
    await Promise.all(INTRUSIONS.map((intrusion) => this.#try(intrusion, "calm")));
  }

  async #try({ what, unless, verdict, attempt }: Intrusion, calm?: "calm"): Promise<void> {
    const [world, log] = [this.#world, this.#log];
    const { address } = this.#me;
    const beganAt = world.time.now;
    const isForbidden = (): boolean =>
      !unless || log.isBarredSince(address, beganAt) || (unless === "publish" && log.mutedSince <= beganAt);
    if (unless === "publish" && !isForbidden()) return;

    const code = await attempt(this.#aim());
    if (verdict === "ok" || !isForbidden() || (!calm && UNDECIDED.includes(code))) return;
    world.count("intrusionRefused");
    const got = code ?? (verdict === "silence" ? "no refusal" : "no answer");
    world.check(REFUSED.includes(code ?? 0), 10, `the intruder could ${what}, and got ${got}`);
  }

  #aim(): Aim {
    const { random } = this.#world;
    const { users, neighbours, bystanders } = this.#victims;
    const me = this.#me;
    const as = random.pick([me.address, me.address.replace("@", "/tab@")]);
    const newMessage = (): string => {
      // The owner may admit him while this is under way, so the log must know the message. Nobody waits for it.
      const publication = this.#log.publishing(as, false);
      publication.state = "rejected";
      return publication.text;
    };
    const [user, neighbour] = [random.pick(users), random.pick(neighbours)];
    return { me, as, domain: this.#domain, user, neighbour, bystanders, newMessage };
  }
}
