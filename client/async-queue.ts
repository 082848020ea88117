/** What has arrived and waits for the application's loop. Inboxes and both kinds of feed are built on it. */

import { deferred } from "./waiting.ts";

export class AsyncQueue<T extends object> {
  readonly #entries: { readonly item: T; readonly size: number }[] = [];
  #size = 0;
  #end: { readonly error: unknown } | undefined;
  #changed = deferred();

  get length(): number {
    return this.#entries.length;
  }

  /** The sum of the sizes that the waiting items were pushed with. The queue's owner decides what is too much. */
  get size(): number {
    return this.#size;
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  push(item: T, size = 0): void {
    this.#entries.push({ item, size });
    this.#size += size;
    this.#changed.resolve();
  }

  /** Removes the oldest item, if there is one. */
  shift(): T | undefined {
    const entry = this.#entries.shift();
    this.#size -= entry?.size ?? 0;
    return entry?.item;
  }

  /** Waits for the oldest item and removes it. Once the queue has ended and is empty, it gives nothing or throws. */
  async take(): Promise<T | undefined> {
    while (this.length === 0 && !this.#end) {
      const changed = this.#changed;
      await changed.promise;
      if (this.#changed === changed) this.#changed = deferred();
    }
    if (this.length === 0 && this.#end?.error) throw this.#end.error;
    return this.shift();
  }

  /** Removes all the waiting items, and gives them. */
  clear(): T[] {
    this.#size = 0;
    return this.#entries.splice(0).map(({ item }) => item);
  }

  /** The waiting items can still be taken. After them, `take` throws the first `error` that was given here. */
  end(error?: unknown): void {
    this.#end = { error: this.#end?.error ?? error };
    this.#changed.resolve();
  }
}
