/** The truth about a topic's name: each topic that has had it, and what the table has stored in their logs. */

import type { LogBlock } from "../../shared/apex/services/pubsub/log.ts";
import { type Topic, topicKey } from "../../shared/apex/services/pubsub/topic.ts";
import type { Stored } from "../../shared/core/table.ts";
import { baseOf } from "../../shared/core/values/address.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";

export const TOPIC = "bowling";

/** One call of `publish`. */
export interface Publication {
  /** It is unique, and is the message's content. */
  readonly text: string;
  readonly from: string;
  readonly isTransient: boolean;
  readonly beganAt: number;
  state: "pending" | "resolved" | "rejected";
}

export interface Incarnation {
  readonly id: string;
  readonly historyMs: number;
  /** By position, less one. */
  readonly log: { readonly publication: Publication; readonly time: number }[];
  /** The highest position that a `publish` has resolved with. */
  confirmed: number;
  /** When its owner knew that it was deleted. */
  endedAt: number;
}

export class TopicLog {
  readonly publications: Publication[] = [];
  readonly incarnations: Incarnation[] = [];
  /** Since when an access entry has surely kept the intruder from publishing, although he is a member. */
  mutedSince = Infinity;
  readonly #world: World;
  readonly #home: Deployment;
  /** By user: since when it has surely had no right to the topic. */
  readonly #barredSince = new Map<string, number>();
  /** By user: since when it has surely had the right. */
  readonly #admittedAt = new Map<string, number>();

  constructor(world: World, home: Deployment) {
    this.#world = world;
    this.#home = home;
    home.table.onStore = (item) => this.#stored(item);
  }

  /** The topic that has the name now. */
  get living(): Incarnation | undefined {
    const record = this.#home.table.peek<Topic>(topicKey(TOPIC));
    return this.withId(record?.incarnation);
  }

  withId(id: string | undefined): Incarnation | undefined {
    return this.incarnations.find((each) => each.id === id);
  }

  /** A call has begun that may give a user the right, or take it away. */
  changing(user: string, change: "admit" | "bar"): void {
    if (change === "admit") this.#barredSince.delete(user);
    else this.#admittedAt.delete(user);
  }

  changed(user: string, change: "admit" | "bar"): void {
    const times = change === "admit" ? this.#admittedAt : this.#barredSince;
    if (!times.has(user)) times.set(user, this.#world.time.now);
  }

  /** Whether it has surely had no right from `time` until now. */
  isBarredSince(address: string, time: number): boolean {
    return (this.#barredSince.get(baseOf(address)) ?? Infinity) <= time;
  }

  /** Whether it has surely had the right from `time` until now. */
  isAdmittedSince(address: string, time: number): boolean {
    return (this.#admittedAt.get(baseOf(address)) ?? Infinity) <= time;
  }

  publishing(from: string, isTransient: boolean): Publication {
    const text = `message${this.publications.length}`;
    const publication: Publication = {
      text,
      from,
      isTransient,
      beganAt: this.#world.time.now,
      state: "pending",
    };
    this.publications.push(publication);
    return publication;
  }

  resolved(publication: Publication, position: number | undefined): void {
    const world = this.#world;
    const { text, from, isTransient, beganAt } = publication;
    publication.state = "resolved";
    world.progressed();
    if (isTransient) return;
    world.count("published");
    const incarnation = this.incarnations.findLast(
      ({ log }) => log[Number(position) - 1]?.publication === publication,
    );
    if (!incarnation) {
      // What is stored while its topic is being deleted goes with it, wherever it was put.
      const isOvertaken = this.incarnations.some((each) => each !== this.living && each.endedAt >= beganAt);
      world.check(isOvertaken, 7, `${text} resolved with position ${position}, and is not there`);
      return;
    }
    incarnation.confirmed = Math.max(incarnation.confirmed, Number(position));
    const own = incarnation.log
      .map((entry) => entry.publication)
      .filter((each) => each.from === from && each.state === "resolved")
      .map((each) => this.publications.indexOf(each));
    const isInOrder = own.every((number, index) => number > (own[index - 1] ?? -1));
    world.check(isInOrder, 7, `the messages of ${from} stand in the order ${own}`);
  }

  /** Looks for messages in all that reaches a client, whether or not the SDK would pass them on. */
  reached(address: string, frame: string): void {
    for (const [, text] of frame.matchAll(/>(message\d+)</g)) {
      const isBarred = this.isBarredSince(address, this.named(text).beganAt);
      this.#world.check(!isBarred, 8, `${address} got ${text}, which was published after its removal`);
    }
  }

  named(text: string | undefined): Publication {
    const publication = this.publications[Number(text?.slice("message".length))];
    if (!publication) throw new Error(`nobody has published ${text}`);
    return publication;
  }

  #stored(item: Stored): void {
    if (item.pk.startsWith("log#")) this.#appended(item as LogBlock);
    if (item.pk !== topicKey(TOPIC).pk || item.sk !== topicKey(TOPIC).sk) return;
    const { incarnation: id, historyMs } = item as Topic;
    if (!this.withId(id)) this.incarnations.push({ id, historyMs, log: [], confirmed: 0, endedAt: Infinity });
  }

  #appended({ incarnation: id, first, entries, time }: LogBlock): void {
    const world = this.#world;
    const incarnation = this.withId(id);
    const log = incarnation?.log ?? [];
    // A publisher that is late may put a bundle into what is left of a deleted topic's log.
    if (incarnation !== this.living && first !== log.length + 1) return;
    world.check(first === log.length + 1, 7, `position ${first} was stored behind ${log.length}`);
    for (const { value } of entries) {
      const publication = this.named(value);
      const { from, beganAt, isTransient } = publication;
      const isRepeat = log.some((entry) => entry.publication === publication);
      world.check(!isRepeat || incarnation !== this.living, 7, `${value} was stored twice`);
      world.check(!isTransient, 7, `${value} is transient, and was stored`);
      world.check(!this.isBarredSince(from, beganAt), 8, `${from} has published ${value} without the right`);
      log.push({ publication, time });
    }
  }
}
