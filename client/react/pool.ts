/** Lets components share one subscription. */

import type { Endpoint } from "../index.ts";

/** Starts a subscription that lasts until `signal` aborts. */
export type Open<S> = (endpoint: Endpoint, signal: AbortSignal) => S;

interface Entry {
  readonly source: unknown;
  readonly ending: AbortController;
  holders: number;
}

/** An attachment's subscriptions, each shared by all the components that ask for it by the same key. */
export class Pool {
  readonly #endpoint: Endpoint;
  readonly #entries = new Map<string, Entry>();

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  peek<S>(key: string): S | undefined {
    return this.#entries.get(key)?.source as S | undefined;
  }

  /** Gives the function that lets go. */
  hold<S>(key: string, open: Open<S>): () => void {
    const entry = this.#entries.get(key) ?? this.#add(key, open);
    entry.holders++;
    return () => {
      entry.holders--;
      // StrictMode, or a component that takes another's place, holds it again within the same tick.
      queueMicrotask(() => {
        if (entry.holders > 0 || entry.ending.signal.aborted) return;
        this.#entries.delete(key);
        entry.ending.abort();
      });
    };
  }

  #add<S>(key: string, open: Open<S>): Entry {
    const ending = new AbortController();
    const entry = { source: open(this.#endpoint, ending.signal), ending, holders: 0 };
    this.#entries.set(key, entry);
    return entry;
  }
}
