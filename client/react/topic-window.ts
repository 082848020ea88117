/** A stretch of a topic's log that ends at its head: the feed adds to one end, and pages of history to the other. */

import { numberFault } from "../arguments.ts";
import { Emitter } from "../events.ts";
import { ApexError, type Endpoint, type Feed, type Topic, type TopicMessage } from "../index.ts";
import { after, type Timer } from "../time.ts";
import { untilAnswered } from "./retrying.ts";
import { Store } from "./store.ts";

export interface WindowOptions {
  /** How many messages it begins with, and how many each `loadOlder` adds. At most 1,000. Default 50. */
  readonly limit: number;
  /** Past this many messages, besides those that `loadOlder` has added, the oldest are let go. Default 1,000. */
  readonly keep: number;
  /** Whether to follow who is subscribed, in `present`. */
  readonly roster: boolean;
}

export type LoggedMessage = TopicMessage & { readonly position: number };

export interface TopicView {
  /** For publishing and managing. There is none until the endpoint is attached. */
  readonly topic?: Topic;
  /** Oldest first, each once. */
  readonly messages: readonly LoggedMessage[];
  /** True until the first page is there, or an error. */
  readonly loading: boolean;
  readonly hasOlder: boolean;
  readonly loadingOlder: boolean;
  /** The last position that is known to have expired before it was read, or 0. */
  readonly expired: number;
  /** With `roster`, the users who are subscribed. */
  readonly present: readonly string[];
  /** Why it is no longer followed: 537 for one who is not a member, and 553 if there is no such topic. */
  readonly error?: ApexError;
  /** Puts a page ahead of `messages`. It never rejects, and a call while one is under way joins that one. */
  loadOlder(): Promise<void>;
  /** Begins again after an `error`. */
  retry(): void;
}

export const LOADING: TopicView = {
  messages: [],
  loading: true,
  hasOlder: false,
  loadingOlder: false,
  expired: 0,
  present: [],
  loadOlder: async () => {},
  retry: () => {},
};

const MAX_PAGE = 1000;

export class TopicWindow extends Store<TopicView> {
  readonly events = new Emitter<{ transient: TopicMessage; error: unknown }>();
  readonly #endpoint: Endpoint;
  readonly #name: string;
  readonly #options: WindowOptions;
  /** An error ends the present attempt, and `retry` makes another. */
  #attempt = new AbortController();
  #capacity = 0;
  /** What the feed has given since the view was last replaced. */
  #arrived: LoggedMessage[] = [];
  #showing: Timer;
  #paging = Promise.resolve();

  constructor(endpoint: Endpoint, name: string, options: WindowOptions, signal: AbortSignal) {
    super(LOADING);
    this.#endpoint = endpoint;
    this.#name = name;
    this.#options = options;
    signal.addEventListener("abort", () => this.#attempt.abort());
    this.update({
      loadOlder: () => this.#loadOlder(),
      retry: () => {
        if (this.get().error && !signal.aborted) this.#begin();
      },
    });
    this.#begin();
  }

  #begin(): void {
    const { loadOlder, retry } = this.get();
    this.#attempt = new AbortController();
    this.#capacity = Math.max(this.#options.keep, this.#options.limit);
    this.update({ ...LOADING, error: undefined, loadOlder, retry });
    this.#guarded((signal) => this.#follow(signal));
  }

  /** The feed is opened first and history is read up to where it begins, so nothing falls between the two. */
  async #follow(signal: AbortSignal): Promise<void> {
    const { limit, keep, roster } = this.#options;
    const fault = numberFault("limit", limit, 1, MAX_PAGE) ?? numberFault("keep", keep, 1);
    if (fault) throw new ApexError(501, fault);
    const topic = this.#endpoint.topic(this.#name);
    this.update({ topic });
    let feed: Feed | undefined;
    const showRoster = roster ? () => this.update({ present: [...(feed?.present ?? [])] }) : undefined;
    feed = await topic.subscribe({
      signal,
      onJoin: showRoster,
      onLeave: showRoster,
      onExpired: ({ to }) => this.update({ expired: to, hasOlder: false }),
    });
    showRoster?.();
    await this.#prepend(topic, feed.position + 1, signal);
    for await (const message of feed) {
      if (message.position === undefined) this.events.emit("transient", message);
      else this.#append(message as LoggedMessage);
    }
  }

  #loadOlder(): Promise<void> {
    const { topic, messages, hasOlder, loadingOlder } = this.get();
    const [first] = messages;
    if (topic && first && hasOlder && !loadingOlder) {
      this.#capacity += this.#options.limit;
      this.#paging = this.#guarded((signal) => this.#prepend(topic, first.position, signal));
      this.update({ loadingOlder: true });
    }
    return this.#paging;
  }

  async #prepend(topic: Topic, before: number, signal: AbortSignal): Promise<void> {
    const { limit } = this.#options;
    const ask = () => topic.history({ before, limit, signal }) as Promise<LoggedMessage[]>;
    const page = before > 1 ? await untilAnswered(this.#endpoint, topic.domain, signal, ask) : [];
    signal.throwIfAborted();
    const missing = (page[0]?.position ?? before) - 1;
    const expired = Math.max(this.get().expired, page.length < limit ? missing : 0);
    this.update({
      messages: [...page, ...this.get().messages],
      expired,
      hasOlder: missing > expired,
      loading: false,
      loadingOlder: false,
    });
  }

  /** A feed that catches up gives hundreds of messages in one task, and they should cost one render. */
  #append(message: LoggedMessage): void {
    this.#arrived.push(message);
    this.#showing ??= after(0, () => this.#showArrived());
  }

  #showArrived(): void {
    clearTimeout(this.#showing);
    this.#showing = undefined;
    const { messages: shown, loadingOlder, expired } = this.get();
    const all = [...shown, ...this.#arrived.splice(0)];
    // A page that is on its way must still meet the first message.
    const messages = loadingOlder ? all : all.slice(-this.#capacity);
    this.update({ messages, hasOlder: (messages[0]?.position ?? 0) > expired + 1 });
  }

  async #guarded(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const attempt = this.#attempt;
    try {
      await work(attempt.signal);
    } catch (error) {
      if (attempt.signal.aborted) return;
      attempt.abort();
      this.#showArrived();
      this.update({
        error: error as ApexError,
        loading: false,
        loadingOlder: false,
        hasOlder: false,
        present: [],
      });
    }
  }
}
