/**
 * A subscription to a topic. Posts are best effort and carry their positions, so the feed puts them in order and
 * asks for what it has missed. `#step` decides what to ask next, and there is one question out at a time.
 */

import { ApexError } from "../../shared/apex/codec/error.ts";
import { PAGE_SIZE } from "../../shared/apex/codec/topics.ts";
import { element, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { AsyncQueue } from "../async-queue.ts";
import { randomTransID } from "../ids.ts";
import { backoff, willPass } from "../retry.ts";
import { after, type Timer } from "../time.ts";
import { DEFLATE, inflated } from "../topics/deflation.ts";
import { messageFromXml, TopicMessage } from "../topics/message.ts";
import { type Abortable, deferred } from "../waiting.ts";
import { detachedError } from "./refusing.ts";
import { Roster } from "./roster.ts";
import type { ServiceLink, Watcher } from "./services.ts";
import type { Topic } from "./topic.ts";

/** The positions from `from` to `to` expired before the feed had read them. */
export interface Expiry {
  readonly from: number;
  readonly to: number;
}

/** `signal` ends the feed. */
export interface FeedOptions extends Abortable {
  /** The last position that the application has seen. With 0 it gets all of the history. */
  readonly after?: number;
  /** The `incarnation` of the feed that `after` came from. If that topic has been deleted, the call fails with 553. */
  readonly incarnation?: string;
  /** Called when the loop reaches messages that have expired. Without it, the client's `error` event says so. */
  readonly onExpired?: (expiry: Expiry) => unknown;
  /** Called for each user who is subscribed, and later for each who joins. A reconnection within 10 s is no change. */
  readonly onJoin?: (user: string) => unknown;
  readonly onLeave?: (user: string) => unknown;
}

/** Posts can overtake each other, so a gap is given about this long to fill. */
const GAP_MS = 400;
/** The longest pause after a question has failed. Messages wait meanwhile, so it is short. */
const LONGEST_PAUSE_MS = 4000;
/** A feed in another domain is renewed, since that relay cannot see its socket end. */
const DURATION_SECONDS = 900;
const RENEW_MS = 300_000;
/** Characters of messages that may wait for the loop. Beyond that, stored ones are left in the log until needed. */
const MAX_WAITING = 2 ** 21;
/** The most posts that are kept while the feed opens. The latest are enough, since they reveal any gap before them. */
const MAX_PREMATURE = 50;

/** A message that has come before one with a lower position. */
interface Early {
  readonly message: TopicMessage;
  readonly size: number;
}

export class Feed implements AsyncIterableIterator<TopicMessage> {
  /** The position of the last message that the loop has had, or the one that the feed began behind. */
  position = 0;
  readonly #roster = new Roster(
    (user) => this.#link.guard(() => this.#options.onJoin?.(user)),
    (user) => this.#link.guard(() => this.#options.onLeave?.(user)),
  );
  /** The users who are subscribed, if `onJoin` or `onLeave` was given. */
  readonly present: Set<string> = this.#roster.present;
  readonly #link: ServiceLink;
  readonly #topic: Topic;
  readonly #options: FeedOptions;
  readonly #service: string;
  readonly #transID = randomTransID();
  readonly #opened = deferred();
  /** What is in order and waits for the loop. */
  readonly #ready = new AsyncQueue<TopicMessage | Expiry>();
  /** By position, what waits for a gap to be filled, and the sum of its sizes. */
  readonly #early = new Map<number, Early>();
  #earlySize = 0;
  /** Posts that came before the first answer. Only that answer's incarnation shows whether they are this topic's. */
  #premature: XmlElement[] = [];
  #state: "opening" | "subscribed" | "lapsed" | "ended" = "opening";
  /** How many questions in a row have failed. */
  #failures = 0;
  #incarnation: string | undefined;
  /** The last position that is in order, and the highest that is known to exist. */
  #reached: number | undefined;
  #head = 0;
  #asking: AbortController | undefined;
  #stepTimer: Timer;
  #renewal: Timer;

  readonly #watcher: Watcher = {
    hear: (root, from) => {
      if (
        Number(root.attributes.transID) === this.#transID &&
        [this.#service, this.#topic.address].includes(from)
      ) {
        this.#hear(root);
        this.#stepIn(GAP_MS * (1 + Math.random()));
      }
    },
    resume: () => {
      if (this.#state === "subscribed") this.#state = "lapsed";
      this.#asking?.abort();
      this.#step();
    },
    end: (error) => this.#end(error),
  };

  private constructor(link: ServiceLink, topic: Topic, options: FeedOptions) {
    this.#link = link;
    this.#topic = topic;
    this.#options = { ...options };
    this.#service = `apex=pubsub@${topic.domain}`;
    this.#reached = options.after;
    this.#incarnation = options.incarnation;
  }

  /** Tells this topic from any other that has had its name, or will have it. */
  get incarnation(): string {
    return this.#incarnation ?? "";
  }

  /** @internal */
  static async open(link: ServiceLink, topic: Topic, options: FeedOptions): Promise<Feed> {
    const feed = new Feed(link, topic, options);
    options.signal?.throwIfAborted();
    options.signal?.addEventListener("abort", feed.close);
    link.watchers.add(feed.#watcher);
    feed.#step();
    await feed.#opened.promise;
    return feed;
  }

  /** Ends the loop, and drops what it has not had. Leaving the loop does the same. */
  readonly close = (): void => {
    this.#ready.clear();
    this.#cancel();
  };

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Throws 537 once the subscriber has been removed, and 553 once the topic has been deleted. */
  async next(): Promise<IteratorResult<TopicMessage, undefined>> {
    for (;;) {
      const item = await this.#ready.take();
      this.#stepIn(GAP_MS);
      if (item instanceof TopicMessage) {
        this.position = item.position ?? this.position;
        return { value: item };
      }
      if (item) this.#tell(item);
      else return { value: undefined, done: true };
    }
  }

  async return(): Promise<IteratorResult<TopicMessage, undefined>> {
    this.close();
    return { value: undefined, done: true };
  }

  #tell(expiry: Expiry): void {
    const { onExpired } = this.#options;
    this.position = expiry.to;
    this.#link.guard(() => {
      if (onExpired) return onExpired(expiry);
      throw new ApexError(
        551,
        `positions ${expiry.from} to ${expiry.to} of ${this.#topic.name} have expired`,
      );
    });
  }

  /** The characters of all the messages that the loop has yet to have. */
  get #size(): number {
    return this.#ready.size + this.#earlySize;
  }

  get #isRemote(): boolean {
    return this.#topic.domain !== domainOf(this.#link.address);
  }

  #isBehind(): boolean {
    return this.#head > (this.#reached ?? 0) && (this.#size < MAX_WAITING / 2 || this.#ready.length === 0);
  }

  /** Starts the timer for the next question if something is missing, and stops it if nothing is missing any more. */
  #stepIn(ms: number): void {
    if (this.#state !== "subscribed" || this.#isBehind() || this.#roster.isBehind) {
      if (this.#state !== "ended") this.#stepTimer ??= after(ms, () => this.#step());
    } else if (this.#stepTimer) {
      clearTimeout(this.#stepTimer);
      this.#stepTimer = undefined;
    }
  }

  #question(): string | undefined {
    const { onJoin, onLeave } = this.#options;
    const [topic, transID, incarnation, after] = [
      this.#topic.name,
      this.#transID,
      this.#incarnation,
      this.#reached,
    ];
    const about = { topic, transID, incarnation };
    if (this.#state !== "subscribed") {
      // A feed whose loop is behind asks for no page, and only learns the head.
      const from = this.#size < MAX_WAITING / 2 ? after : undefined;
      const roster = Boolean(onJoin ?? onLeave) || undefined;
      return element("subscribe", {
        ...about,
        feed: true,
        duration: DURATION_SECONDS,
        after: from,
        roster,
        deflate: DEFLATE,
      });
    }
    if (this.#isBehind()) return element("history", { ...about, after, limit: PAGE_SIZE, deflate: DEFLATE });
    return this.#roster.isBehind ? element("roster", about) : undefined;
  }

  async #step(): Promise<void> {
    clearTimeout(this.#stepTimer);
    this.#stepTimer = undefined;
    const xml = this.#state !== "ended" && !this.#asking && this.#question();
    if (!xml) return;
    this.#asking = new AbortController();
    const { signal } = this.#asking;
    let isDue = true;
    try {
      const answer = await this.#link.ask(this.#service, { xml }, this.#transID, { signal }).then(inflated);
      signal.throwIfAborted();
      this.#failures = 0;
      if (this.#state !== "subscribed" && answer.name === "messages") this.#subscribed(answer);
      for (const each of [answer, ...this.#premature.splice(0)]) this.#hear(each);
    } catch (error) {
      isDue = signal.aborted;
      const isDomainKnown = !this.#isRemote || this.#state !== "opening";
      if (!isDue && !willPass(error, isDomainKnown)) this.#cancel(error);
    }
    // A question that has timed out may still be waiting for a socket.
    this.#asking.abort();
    this.#asking = undefined;
    if (isDue) this.#step();
    else if (this.#state !== "ended")
      this.#stepTimer ??= after(backoff(++this.#failures, LONGEST_PAUSE_MS), () => this.#step());
  }

  #subscribed({ attributes: { incarnation, head, roster = "-1" } }: XmlElement): void {
    this.#incarnation = incarnation;
    this.#reached ??= Number(head);
    if (this.#state === "opening") this.position = this.#reached;
    this.#state = "subscribed";
    this.#roster.knowOf(Number(roster));
    this.#opened.resolve();
    clearTimeout(this.#renewal);
    if (this.#isRemote) this.#renewal = after(RENEW_MS, this.#watcher.resume);
  }

  #hear(root: XmlElement): void {
    const { name, attributes, children } = root;
    const { incarnation = this.#incarnation, head = 0, expired = 0, code, version } = attributes;
    if (this.#state === "opening") this.#premature = [...this.#premature, root].slice(-MAX_PREMATURE);
    if (this.#state === "opening" || this.#state === "ended" || incarnation !== this.#incarnation) return;
    if (name === "cancel") this.#end(new ApexError(Number(code), root.text));
    if (name === "roster") this.#roster.hear(Number(version), children);
    if (name !== "messages") return;

    this.#head = Math.max(this.#head, Number(head));
    for (const child of children) {
      const message = messageFromXml(child);
      const size = child.outer.length;
      const { position } = message;
      this.#head = Math.max(this.#head, position ?? 0);
      const isNew = !position || (position > (this.#reached ?? 0) && !this.#early.has(position));
      // A post is dropped while too much waits. An answer, which has a `head`, was asked for and is always taken.
      if (!isNew || (this.#size > MAX_WAITING && !head)) continue;
      if (position) {
        this.#early.set(position, { message, size });
        this.#earlySize += size;
      } else {
        this.#ready.push(message, size);
      }
    }
    this.#putInOrder(Number(expired));
  }

  #putInOrder(expired: number): void {
    let reached = this.#reached ?? 0;
    for (const [position, { message, size }] of [...this.#early].sort(([a], [b]) => a - b)) {
      if (position > Math.max(reached, expired) + 1) break;
      if (position > reached + 1) this.#ready.push({ from: reached + 1, to: position - 1 });
      this.#ready.push(message, size);
      this.#earlySize -= size;
      reached = position;
      this.#early.delete(position);
    }
    if (expired > reached) this.#ready.push({ from: reached + 1, to: expired });
    this.#reached = Math.max(reached, expired);
  }

  #cancel(error?: unknown): void {
    if (this.#state === "ended") return;
    const xml = element("cancel", { topic: this.#topic.name, transID: this.#transID, feed: true });
    this.#link.send(this.#service, { xml }).catch(() => {});
    this.#end(error);
  }

  #end(error?: unknown): void {
    if (this.#state === "ended") return;
    const { signal } = this.#options;
    this.#state = "ended";
    this.#link.watchers.delete(this.#watcher);
    signal?.removeEventListener("abort", this.close);
    this.#asking?.abort();
    clearTimeout(this.#stepTimer);
    clearTimeout(this.#renewal);
    this.#opened.reject(error ?? signal?.reason ?? detachedError(this.#link.address));
    this.#ready.end(error);
  }
}
