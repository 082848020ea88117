/** A subscription or a watch that is renewed before it runs out, and made again after a reconnection. */

import { type ApexError, errorOf } from "../../shared/apex/codec/error.ts";
import { readStatus } from "../../shared/apex/codec/operations.ts";
import { element, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { AsyncQueue } from "../async-queue.ts";
import { randomTransID } from "../ids.ts";
import { backoff, willPass } from "../retry.ts";
import { after, type Timer } from "../time.ts";
import { type Abortable, deferred, within } from "../waiting.ts";
import { canonical } from "./datagram.ts";
import { detachedError, noReplyError } from "./refusing.ts";
import type { ServiceLink, Watcher } from "./services.ts";

/** It lasts across reconnections, until its loop is left, it is closed, or the attachment ends. */
export interface PresenceFeed<T> extends AsyncIterableIterator<T> {
  close(): void;
}

/** Gives what the application should get for an element. `isFirstAnswer` is true for the first since asking. */
type Read<T> = (root: XmlElement, isFirstAnswer: boolean) => T | undefined;

/** A feed is `asking` from each request until the service answers it. */
type State = "asking" | "following" | "ended";

const DURATION_SECONDS = 1800;
const RENEW_AFTER_MS = 900_000;
/** Relays may lose an update between them, and a renewal makes up for it. */
const RENEW_AT_PEER_AFTER_MS = 240_000;
const ANSWER_WITHIN_MS = 30_000;
/** A feed that nobody reads keeps only this many of the latest. A watch begins with up to 10,000. */
const MAX_UNREAD = 20_000;

export function serviceOf(endpoint: string): string {
  return `apex=presence@${domainOf(endpoint)}`;
}

/** Resolves when the service has agreed. */
export async function follow<T extends object>(
  link: ServiceLink,
  operation: "subscribe" | "watch",
  address: string,
  { signal }: Abortable = {},
  read: Read<T>,
): Promise<PresenceFeed<T>> {
  const feed = new RenewingFeed(link, operation, canonical(address), read, signal);
  try {
    await feed.open();
  } catch (error) {
    feed.close();
    throw error;
  }
  return feed;
}

class RenewingFeed<T extends object> implements PresenceFeed<T>, Watcher {
  readonly #link: ServiceLink;
  readonly #service: string;
  readonly #isAtPeer: boolean;
  readonly #transID = randomTransID();
  readonly #request: { readonly xml: string };
  readonly #read: Read<T>;
  readonly #signal: AbortSignal | undefined;
  readonly #unread = new AsyncQueue<T>();
  readonly #opened = deferred();
  #state: State = "asking";
  /** How many requests in a row the service has refused for the time being. */
  #failures = 0;
  #timer: Timer;

  constructor(link: ServiceLink, operation: string, publisher: string, read: Read<T>, signal?: AbortSignal) {
    const terms = { publisher, transID: this.#transID, duration: DURATION_SECONDS, independent: true };
    this.#link = link;
    this.#service = serviceOf(publisher);
    this.#isAtPeer = this.#service !== serviceOf(link.address);
    this.#request = { xml: element(operation, terms) };
    this.#read = read;
    this.#signal = signal;
  }

  async open(): Promise<void> {
    const [link, service, signal] = [this.#link, this.#service, this.#signal];
    link.watchers.add(this);
    signal?.addEventListener("abort", this.close);
    // Only a report shows that another domain cannot be reached. In this one the wait begins at the relay's `ok`.
    if (this.#isAtPeer) this.hear(await link.ask(service, this.#request, this.#transID, { signal }), service);
    else await link.send(service, this.#request, { signal });
    await within(this.#opened.promise, signal, ANSWER_WITHIN_MS, () => {
      throw noReplyError(service, ANSWER_WITHIN_MS);
    });
  }

  readonly close = (): void => {
    const xml = element("terminate", { transID: this.#transID });
    // If this is lost, the subscription runs out by itself.
    if (this.#state !== "ended") this.#link.send(this.#service, { xml }).catch(() => {});
    this.#unread.clear();
    this.end();
  };

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<T>> {
    const value = await this.#unread.take();
    return value ? { value, done: false } : { value, done: true };
  }

  async return(): Promise<IteratorResult<T>> {
    this.close();
    return { value: undefined, done: true };
  }

  hear(root: XmlElement, from: string): void {
    const { transID, code = "250" } = root.attributes;
    if (from !== this.#service || Number(transID) !== this.#transID || this.#state === "ended") return;
    const item = this.#read(root, this.#state === "asking");
    if (item) this.#unread.push(item);
    if (this.#unread.length > MAX_UNREAD) this.#unread.shift();

    // If the service has ended it for good, asking again brings the reason.
    if (root.name === "terminate") this.resume();
    else if (code !== "250") this.#refused(errorOf(readStatus(root)));
    else if (this.#state === "asking") {
      this.#state = "following";
      this.#failures = 0;
      this.#opened.resolve();
      this.#askIn(this.#isAtPeer ? RENEW_AT_PEER_AFTER_MS : RENEW_AFTER_MS);
    }
  }

  async resume(): Promise<void> {
    this.#state = "asking";
    clearTimeout(this.#timer);
    await this.#link.send(this.#service, this.#request).catch(() => {});
    if (this.#state === "asking") this.#askIn(ANSWER_WITHIN_MS);
  }

  end(error?: Error): void {
    const link = this.#link;
    this.#state = "ended";
    link.watchers.delete(this);
    this.#signal?.removeEventListener("abort", this.close);
    clearTimeout(this.#timer);
    this.#opened.reject(error ?? this.#signal?.reason ?? detachedError(link.address));
    this.#unread.end(error);
  }

  #refused(error: ApexError): void {
    if (willPass(error, false)) this.#askIn(backoff(++this.#failures, ANSWER_WITHIN_MS, error.retryAfter));
    else this.end(error);
  }

  #askIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = after(ms, () => this.resume());
  }
}
