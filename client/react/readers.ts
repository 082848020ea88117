/** Hands an endpoint's messages to every component that asks for them. */

import type { Endpoint, Message } from "../index.ts";
import { deferred } from "../waiting.ts";

export type Handler = (message: Message) => unknown;

/** An endpoint has one reader, which this shares among the components that are mounted. */
export class Readers {
  readonly #endpoint: Endpoint;
  readonly #handlers = new Set<Handler>();
  #added = deferred();
  #isListening = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  /** Gives the function that removes the handler. */
  add(handler: Handler): () => void {
    this.#handlers.add(handler);
    this.#added.resolve();
    // Until a component asks, the application is free to read the endpoint itself.
    if (!this.#isListening) this.#endpoint.listen((message) => this.#handle(message));
    this.#isListening = true;
    return () => this.#handlers.delete(handler);
  }

  /** Returning acknowledges, so a message that finds no handler waits for one. */
  async #handle(message: Message): Promise<void> {
    while (this.#handlers.size === 0) {
      this.#added = deferred();
      await this.#added.promise;
    }
    if (message.hasExpired) return message.defer();
    const results = await Promise.allSettled([...this.#handlers].map(async (handler) => handler(message)));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }
}
