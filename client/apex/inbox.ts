/** An endpoint's messages between the socket and the application's one reader. */

import { ApexError } from "../../shared/apex/codec/error.ts";
import { sum } from "../../shared/core/values/lists.ts";
import { AsyncQueue } from "../async-queue.ts";
import { type Deferred, deferred } from "../waiting.ts";
import type { Message } from "./message.ts";

export const DEFAULT_INBOX_BYTES = 16 * 1024 * 1024;

/** With this many bytes or messages, stray replies take half of the window that reports come through. */
const MAX_STRAYS = { count: 100, bytes: 256 * 1024 };

export class Inbox {
  readonly #unhandled: (message: Message) => void;
  readonly #capacity: number;
  readonly #waiting = new AsyncQueue<Message>();
  #isOverflowing = false;
  /** The sizes of the waiting replies that no request awaits. */
  readonly #strays = new Map<Message, number>();
  /** The message that the reader has, or that its last loop was left with. */
  #current: Message | undefined;
  #reading: Deferred<void> | undefined;

  /** `unhandled` is told of a message that is left unanswered for whoever attaches next. */
  constructor(capacity: number, unhandled: (message: Message) => void) {
    this.#capacity = capacity;
    this.#unhandled = unhandled;
  }

  get hasMore(): boolean {
    return this.#waiting.length > 0;
  }

  /**
   * A held reply that nobody awaits is a message like any other. But the handler may be waiting for a report, so
   * such replies must not fill the reports' window while they wait for the handler. False if there are too many.
   */
  admitsStray(message: Message, bytes: number): boolean {
    const strays = this.#strays;
    if (strays.size >= MAX_STRAYS.count || sum(strays.values(), (each) => each) >= MAX_STRAYS.bytes)
      return false;
    strays.set(message, bytes);
    return true;
  }

  /**
   * `isWindowed` data is always taken, since the relay limits how much of it is out. Other data is refused from the
   * moment that the inbox overflows until it is half empty, so that the application misses one stretch.
   */
  push(message: Message, bytes: number, isWindowed: boolean): "taken" | "closed" | "overflow" | "full" {
    if (this.#waiting.hasEnded) return "closed";
    if (!isWindowed && this.#isOverflowing) return "full";
    if (!isWindowed && this.hasMore && this.#waiting.size + bytes > this.#capacity) {
      this.#isOverflowing = true;
      return "overflow";
    }
    this.#waiting.push(message, bytes);
    return "taken";
  }

  /** Takes no more, and resolves when the reader has finished with what has come. */
  async drain(): Promise<void> {
    this.#waiting.end();
    await this.#reading?.promise;
  }

  /** Gives the messages that the reader has not finished with. */
  close(error?: Error): Message[] {
    this.#waiting.end(error);
    // A loop that is still running may yet finish with its message.
    const left = this.#current && !this.#reading ? [this.#current] : [];
    return [...left, ...this.#waiting.clear()];
  }

  /** Each message is acknowledged when the next is asked for, which a loop that throws never does. */
  async *read(): AsyncGenerator<Message, void> {
    if (this.#reading) throw new ApexError(555, "this endpoint already has a handler or a loop reading it");
    this.#reading = deferred();
    // If an earlier loop was left in the middle of a message, that message is deferred.
    this.#current?.defer();
    this.#current = undefined;
    try {
      for (let message = await this.#waiting.take(); message; message = await this.#waiting.take()) {
        this.#strays.delete(message);
        if (this.#waiting.size <= this.#capacity / 2) this.#isOverflowing = false;
        if (message.hasExpired) {
          // Its sender is being told that it was not delivered. If the relay disagrees, it comes again.
          this.#unhandled(message);
        } else {
          this.#current = message;
          yield message;
          this.#current = undefined;
          message.ack();
        }
      }
    } finally {
      if (this.#current && this.#waiting.hasEnded) this.#unhandled(this.#current);
      this.#reading.resolve();
      this.#reading = undefined;
    }
  }
}
