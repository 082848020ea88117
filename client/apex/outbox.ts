/**
 * Datagrams on their way to the relay. The gateway keeps no order between WebSocket messages, so one is in
 * flight at a time, and whatever is sent meanwhile shares the next.
 */

import { errorOf, refusal } from "../../shared/apex/codec/error.ts";
import type { Status } from "../../shared/apex/codec/types.ts";
import { MAX_PARTS, MAX_SOCKET_MESSAGE_BYTES } from "../../shared/core/limits.ts";
import { randomKey } from "../ids.ts";
import type { Line } from "../line.ts";
import { kindOf } from "../retry.ts";
import { now } from "../time.ts";
import { type Deferred, deferred, within } from "../waiting.ts";
import type { Channel } from "./channel.ts";
import { type SendOptions, sizeOf } from "./datagram.ts";

/** The room left for each frame's header. A delivery's header needs this much, so a batch also arrives in one message. */
const HEADER_BYTES = 56;
/** Time in the buffer is counted in these steps, so that datagrams sent together are stored together. */
const SPENT_STEP_MS = 250;
/** Held data is given up after the relay has failed this many times part of the way through it. */
const MAX_ABORTS = 10;
const IN_DOUBT: Status = {
  code: 451,
  text: "the socket was lost, and the data may or may not have gone out; only held data is retried",
};
const TOO_LATE: Status = { code: 550, text: "its deadline passed before it could be sent" };

interface Item {
  readonly from: string;
  readonly payload: string;
  readonly bytes: number;
  readonly render?: (spent: number) => string;
  /** Held data has one, which makes it safe to send again. */
  readonly key?: string;
  readonly signal?: AbortSignal;
  readonly result: Deferred<void>;
  readonly expiresAt: number;
  since: number;
  sent?: boolean;
  aborts: number;
}

export class Outbox {
  readonly #line: Line;
  readonly #channel: Channel;
  readonly #items = new Set<Item>();
  #size = 0;
  #serial = 0;
  /** How many batches in a row have been refused for the rate. */
  #throttles = 0;
  #paused = true;
  #flushing = false;

  constructor(line: Line, channel: Channel) {
    this.#line = line;
    this.#channel = channel;
  }

  /** Resolves when the relay has said `ok`. */
  async add(
    from: string,
    render: (spent: number) => string,
    { hold, deadline, reportAfter, signal }: SendOptions,
  ): Promise<void> {
    signal?.throwIfAborted();
    const payload = render(0);
    const bytes = sizeOf(payload);
    if (this.#size + payload.length > this.#line.settings.bufferSize) {
      throw refusal("busy", "the send buffer is full; await earlier sends, or raise bufferSize");
    }
    const item: Item = {
      from,
      payload,
      bytes,
      signal,
      result: deferred(),
      since: now(),
      aborts: 0,
      render: deadline || reportAfter ? render : undefined,
      expiresAt: now() + (deadline ?? Infinity),
      key: hold ? randomKey() : undefined,
    };
    this.#items.add(item);
    this.#size += payload.length;
    this.#flush();
    try {
      await within(item.result.promise, signal, deadline, () => {
        if (!item.sent) throw errorOf(TOO_LATE);
        // Once it is with the relay, the relay says what became of it.
        if (!this.#paused) return item.result.promise as never;
        throw refusal("unavailable", "the socket was lost, and the data may or may not have arrived in time");
      });
    } finally {
      // A datagram that has been sent stays in its batch, since the relay recognises a repeat by the whole batch.
      if (!item.sent) this.#remove(item);
    }
  }

  /** Nothing is sent between a pause and the moment that the endpoints are attached again. */
  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#flush();
  }

  /** Fails what is still unsent, of one endpoint or of all. */
  abandon(error: Error, from?: string): void {
    for (const item of this.#items) {
      if (from !== undefined && (item.from !== from || item.sent)) continue;
      item.result.reject(error);
      this.#remove(item);
    }
  }

  async emptied(): Promise<void> {
    while (this.#items.size > 0)
      await Promise.allSettled([...this.#items].map((item) => item.result.promise));
  }

  #remove(item: Item): void {
    if (this.#items.delete(item)) this.#size -= item.payload.length;
    item.result.resolve();
  }

  async #flush(): Promise<void> {
    if (this.#flushing) return;
    this.#flushing = true;
    // Sends of the same tick go together.
    await undefined;
    while (!this.#paused && this.#items.size > 0) await this.#send(this.#nextBatch());
    this.#flushing = false;
  }

  /** A batch that is sent again gets no new datagrams, since the relay recognises a repeat by the whole batch. */
  #nextBatch(): Item[] {
    const batch: Item[] = [];
    let room = MAX_SOCKET_MESSAGE_BYTES;
    for (const item of this.#items) {
      if (!item.sent && (item.signal?.aborted || now() >= item.expiresAt)) {
        this.#finish(item, TOO_LATE);
        continue;
      }
      room -= item.bytes + HEADER_BYTES;
      const [first] = batch;
      if (first && (room < 0 || batch.length === MAX_PARTS || item.sent !== first.sent)) break;
      batch.push(item);
    }
    return batch;
  }

  async #send(batch: readonly Item[]): Promise<void> {
    const time = now();
    const wasSent = batch.map(({ sent }) => sent);
    const requests = batch.map((item) => {
      const id = item.key ? `${item.sent ? "again" : "once"}~${item.key}` : (this.#serial++).toString(36);
      if (!item.sent) item.since = time - Math.floor((time - item.since) / SPENT_STEP_MS) * SPENT_STEP_MS;
      item.sent = true;
      return { id, payload: item.render?.(time - item.since) ?? item.payload };
    });
    const answers = await this.#channel.ask(requests);

    const kinds = answers.map((answer) => answer && answer.code !== 250 && kindOf(errorOf(answer)));
    let mustRestart = false;
    for (const [index, item] of batch.entries()) {
      const answer = answers[index];
      const kind = kinds[index];
      const isAborted = kind === "in-doubt" && ++item.aborts < MAX_ABORTS;
      if (kind === "throttled") item.sent = wasSent[index];
      else if (item.key && (!answer || isAborted)) mustRestart ||= isAborted;
      else this.#finish(item, answer ?? IN_DOUBT);
    }
    if (mustRestart) this.#line.restart("the relay failed part of the way through");
    const throttled = answers[kinds.indexOf("throttled")];
    this.#throttles = throttled ? this.#throttles + 1 : 0;
    if (throttled) await this.#line.pause(throttled.retryAfter, this.#throttles);
  }

  #finish(item: Item, status: Status): void {
    if (status.code !== 250) item.result.reject(errorOf(status));
    this.#remove(item);
  }
}
