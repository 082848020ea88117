/** SQS FIFO queues in memory. test/contract holds them to the behaviour of the SQS adapter. */

import { DAY, MINUTE, SECOND, VISIBILITY_MS } from "../../shared/core/limits.ts";
import type { Clock, Queues, Received } from "../../shared/core/ports.ts";

const RETENTION_MS = 14 * DAY;
const DEDUPLICATION_MS = 5 * MINUTE;
const POLL_STEPS_MS = [20, 80, 300, 600];

interface Message {
  readonly body: string;
  readonly sentAt: number;
  handle?: string;
  hiddenUntil: number;
}

interface Queue {
  messages: Message[];
  readonly seen: Map<string, number>;
}

export class MemoryQueues implements Queues {
  readonly #clock: Clock;
  /** How many messages the next receive gives at most. SQS may give fewer than it has, or none. */
  readonly #batchSize: () => number;
  readonly #queues = new Map<string, Queue>();
  readonly #deletedAt = new Map<string, number>();
  #handles = 0;

  constructor(clock: Clock, batchSize: () => number = () => 10) {
    this.#clock = clock;
    this.#batchSize = batchSize;
  }

  names(): string[] {
    return [...this.#queues.keys()];
  }

  async send(name: string, body: string, dedupeId: string): Promise<void> {
    const now = this.#clock.now();
    if (!/^[\w-]{1,48}$/.test(name)) throw new Error(`${name} is no queue name`);
    if (now < (this.#deletedAt.get(name) ?? 0) + 60 * SECOND)
      throw new Error("the queue was deleted recently");
    const queue: Queue = this.#queues.get(name) ?? { messages: [], seen: new Map() };
    this.#queues.set(name, queue);
    if (now < (queue.seen.get(dedupeId) ?? 0) + DEDUPLICATION_MS) return;
    queue.seen.set(dedupeId, now);
    queue.messages.push({ body, sentAt: now, hiddenUntil: 0 });
  }

  async receive(name: string): Promise<Received[]> {
    const size = this.#batchSize();
    for (const pause of POLL_STEPS_MS) {
      if (!this.#queues.has(name)) return [];
      const received = this.#takeHead(name, size);
      if (received.length > 0) return received;
      await this.#clock.sleep(pause);
    }
    return this.#takeHead(name, size);
  }

  async delete(name: string, handles: readonly string[]): Promise<void> {
    const queue = this.#queues.get(name);
    if (!queue && handles.length > 0) throw new Error(`the queue ${name} does not exist`);
    if (queue)
      queue.messages = queue.messages.filter(
        ({ handle = "", hiddenUntil }) => !handles.includes(handle) || hiddenUntil <= this.#clock.now(),
      );
  }

  async release(name: string, handles: readonly string[]): Promise<void> {
    for (const message of this.#queues.get(name)?.messages ?? []) {
      if (handles.includes(message.handle ?? "")) message.hiddenUntil = 0;
    }
  }

  async destroy(name: string): Promise<void> {
    if (this.#queues.delete(name)) this.#deletedAt.set(name, this.#clock.now());
  }

  #takeHead(name: string, size: number): Received[] {
    const queue = this.#queues.get(name);
    const now = this.#clock.now();
    if (!queue) return [];
    queue.messages = queue.messages.filter(({ sentAt }) => now < sentAt + RETENTION_MS);
    if (queue.messages.some(({ hiddenUntil }) => hiddenUntil > now)) return [];
    return queue.messages.slice(0, size).map((message) => {
      message.handle = String(++this.#handles);
      message.hiddenUntil = now + VISIBILITY_MS;
      return { body: message.body, handle: message.handle };
    });
  }
}
