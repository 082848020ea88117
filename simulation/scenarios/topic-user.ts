/** An application that reads the topic, publishes to it and asks about it, whether or not it has the right. */

import type { Endpoint } from "../../client/apex/endpoint.ts";
import type { Topic } from "../../client/apex/topic.ts";
import { ApexError } from "../../shared/apex/codec/error.ts";
import { element } from "../../shared/apex/codec/xml.ts";
import { SECOND } from "../../shared/core/limits.ts";
import { MAX_SKEW_MS, type World } from "../world/world.ts";
import type { SdkUser } from "./sdk-user.ts";
import { type Publication, TOPIC, type TopicLog } from "./topic-log.ts";
import { type Bookmark, TopicReader } from "./topic-reader.ts";

export class TopicUser {
  readonly address: string;
  reader: TopicReader | undefined;
  readonly #world: World;
  readonly #log: TopicLog;
  readonly #user: SdkUser;
  readonly #domain: string;
  #endpoint: Endpoint | undefined;
  #bookmark: Bookmark | undefined;

  /** `domain` is the topic's. */
  constructor(world: World, log: TopicLog, user: SdkUser, domain: string) {
    this.address = user.address;
    this.#world = world;
    this.#log = log;
    this.#user = user;
    this.#domain = domain;
    this.#bookmark = world.random.chance(0.6) ? { after: 0 } : undefined;
  }

  async arrive(): Promise<void> {
    this.#endpoint = await this.#user.attach();
  }

  leave(): void {
    this.#endpoint = undefined;
    this.#user.leave();
    this.reader?.close();
  }

  /** Does one thing after another for as long as it is stormy. */
  async bustle(publishes: boolean): Promise<void> {
    const world = this.#world;
    const { time, random } = world;
    await this.arrive();
    for (let rounds = publishes ? random.between(1, 4) : 0; world.stormy; ) {
      if (random.chance(0.8)) this.read();
      // Publishers keep to one beat, so that they race for positions.
      await time.sleep(random.pick([1, 1, 2, 4]) * 4 * SECOND - (time.now % (4 * SECOND)));
      if (!world.stormy) return;
      if (rounds-- > 0) this.#publishSome();
      if (random.chance(0.15)) this.#inquire();
      if (random.chance(0.03)) this.#subscribeByAddress();
      if (random.chance(0.06)) this.reader?.close();
      if (random.chance(0.03)) {
        world.count("clientRestarted");
        this.leave();
        await this.arrive();
      }
    }
  }

  /** Opens a feed unless it has one, behind the last position that it has had. */
  read(): void {
    if (!this.#endpoint || (this.reader && this.reader.state !== "ended")) return;
    const bookmark = this.reader ? this.reader.bookmark : this.#bookmark;
    this.reader = new TopicReader(this.#world, this.#log, this.address, bookmark);
    this.reader.run(this.#topicOf(this.#endpoint));
  }

  async publish(isTransient = false): Promise<void> {
    const [endpoint, log] = [this.#endpoint, this.#log];
    if (!endpoint) return;
    const publication = log.publishing(this.address, isTransient);
    const confirm = !isTransient || this.#world.random.chance(0.5);
    if (!confirm) this.#sendingUnconfirmed(publication);
    try {
      const { position } = await this.#topicOf(endpoint).publish(publication.text, {
        transient: isTransient,
        confirm,
      });
      log.resolved(publication, position);
    } catch (error) {
      const { code, message } = error as ApexError;
      publication.state = "rejected";
      this.#world.check(
        this.#isFounded(code, publication),
        7,
        `${publication.text} was refused with ${code}: ${message}`,
      );
    }
  }

  #isFounded(code: number, { beganAt }: Publication): boolean {
    return [421, 450, 451].includes(code) || !this.#log.isAdmittedSince(this.address, beganAt);
  }

  /** Its refusal is an `error` event that does not say which message it is about. */
  #sendingUnconfirmed(publication: Publication): void {
    this.#world.count("unconfirmed");
    const { mayFailWith } = this.#user;
    this.#user.mayFailWith = (error) =>
      mayFailWith(error) || (error instanceof ApexError && this.#isFounded(error.code, publication));
  }

  #topicOf(endpoint: Endpoint): Topic {
    return endpoint.topic(`${TOPIC}@${this.#domain}`);
  }

  #publishSome(): void {
    const { random } = this.#world;
    for (let count = random.pick([1, 1, 2, 4]); count > 0; count--) this.publish(random.chance(0.1));
  }

  async #inquire(): Promise<void> {
    const [world, log] = [this.#world, this.#log];
    if (!this.#endpoint) return;
    const topic = this.#topicOf(this.#endpoint);
    const beganAt = world.time.now;
    const question = world.random.pick(["history", "history", "members", "present"] as const);
    const answer = await (question === "history" ? this.#readHistory(topic) : topic[question]()).then(
      () => "given",
      () => "refused",
    );
    if (!log.isBarredSince(this.address, beganAt)) return;
    world.count("barredInquiry");
    world.check(answer === "refused", 8, `${this.address} read ${question} without the right`);
  }

  /** The newest page must be a stretch of one log, which ends at its head and leaves out only what has expired. */
  async #readHistory(topic: Topic): Promise<void> {
    const [world, log] = [this.#world, this.#log];
    const { living } = log;
    const confirmed = living?.confirmed ?? 0;
    const limit = world.random.pick([1, 3, 100]);
    const page = await topic.history({ limit });
    if (!living || living !== log.living) return;
    const last = page.at(-1)?.position ?? confirmed;
    const first = last - page.length + 1;
    const isStretch = page.every(
      (each, index) =>
        each.position === first + index && living.log[first + index - 1]?.publication.text === each.text(),
    );
    const expiry = (living.log[first - 2]?.time ?? 0) + living.historyMs;
    const isWhole = last >= confirmed && (page.length === limit || expiry <= world.time.now + MAX_SKEW_MS);
    world.count("historyRead");
    world.check(
      isStretch && isWhole,
      7,
      `the history of ${this.address} is ${first} to ${last} of ${confirmed}`,
    );
  }

  /** A subscription in the draft's own form, which belongs to no socket and lapses by itself. */
  #subscribeByAddress(): void {
    this.#world.count("plainSubscription");
    const xml = element("subscribe", {
      topic: TOPIC,
      duration: this.#world.random.pick([5, 60]),
      transID: 1,
    });
    this.#endpoint?.send(`apex=pubsub@${this.#domain}`, { xml }).catch(() => {});
  }
}
