/** Reading a page of a topic's log. Whether a message has expired goes by the clock, not by what the table still has. */

import { itemsIn, type Page } from "../../../core/table.ts";
import { byteLength } from "../../../core/values/text.ts";
import { ApexError, refusal } from "../../codec/error.ts";
import { PAGE_SIZE, type Published } from "../../codec/topics.ts";
import type { ApexContext } from "../../relay/service.ts";
import { formatMessage } from "./content.ts";
import { blockAt, type LogBlock, lastOf, logFrom, messagesOf, readHead } from "./log.ts";
import type { Topic } from "./topic.ts";

export const DEFAULT_LIMIT = 100;

/** With `after` the page is the oldest that fit, and otherwise the newest. */
export interface Wanted {
  readonly after?: number;
  readonly before?: number;
  readonly limit: number;
  /** The most bytes of `message` elements. */
  readonly room: number;
}

export interface HistoryPage {
  /** Oldest first, without gaps. */
  readonly messages: readonly Published[];
  readonly head: number;
  /** If some of what was wanted has expired: the last position that has. */
  readonly expired?: number;
  /** Whether it was cut short of `limit` by `room`. */
  readonly more?: boolean;
}

/** The caller checks the reader's rights afterwards, with `confirmMayRead`. */
export async function readHistory(context: ApexContext, topic: Topic, wanted: Wanted): Promise<HistoryPage> {
  const { after, before, limit } = wanted;
  if (limit > PAGE_SIZE)
    throw refusal("page-too-large", `limit is ${limit}, past the page size of ${PAGE_SIZE}`);
  const reader = new PageReader(context, topic, wanted);
  const head = await reader.findHead(after);
  if ((after ?? 0) > head || (before ?? 0) > head + 1) {
    const asked = (after ?? 0) > head ? `after is ${after}` : `before is ${before}`;
    throw new ApexError(
      553,
      `${asked}, which is in the future: the last position of ${topic.name} is ${head}`,
    );
  }
  const last = before === undefined ? head : before - 1;
  if (limit === 0 || last <= (after ?? 0)) return { messages: [], head };
  return { ...(after === undefined ? await reader.backward(last) : await reader.forward(after, last)), head };
}

type Collected = Omit<HistoryPage, "head">;

class PageReader {
  readonly #context: ApexContext;
  readonly #topic: Topic;
  readonly #limit: number;
  /** Whatever was published at or before this time has expired. */
  readonly #horizon: number;
  readonly #messages: Published[] = [];
  #room: number;
  /** The first blocks behind `after`, if they have been read already. */
  #ahead: Page<LogBlock> | undefined;

  constructor(context: ApexContext, topic: Topic, { limit, room }: Wanted) {
    this.#context = context;
    this.#topic = topic;
    this.#limit = limit;
    this.#room = room;
    this.#horizon = context.clock.now() - topic.historyMs;
  }

  /** One who is catching up mostly reaches the end of the log in one query, which then shows the head too. */
  async findHead(after: number | undefined): Promise<number> {
    const { table } = this.#context;
    const { settled } = this.#topic;
    if (after !== undefined && after < settled) {
      const limit = this.#blocksFor(Infinity) + 1;
      this.#ahead = await table.query<LogBlock>(logFrom(this.#topic, after, { limit }));
      const last = this.#ahead.items.at(-1);
      if (last && this.#ahead.after === undefined) return Math.max(settled, lastOf(last));
    }
    return (await readHead(table, this.#topic)).position;
  }

  async backward(last: number): Promise<Collected> {
    let next = last;
    const range = logFrom(this.#topic, last + 1, { limit: this.#blocksFor(last), descending: true });
    for await (const block of itemsIn<LogBlock>(this.#context.table, range)) {
      if (!this.#covers(block, next)) break;
      for (const message of messagesOf(block)
        .slice(0, next - block.first + 1)
        .reverse()) {
        if (!this.#take(message)) return { messages: this.#messages.reverse(), more: true };
        if (--next === 0 || this.#isFull) return { messages: this.#messages.reverse() };
      }
    }
    return { messages: this.#messages.reverse(), expired: next };
  }

  async forward(after: number, last: number): Promise<Collected> {
    const found = await this.#forwardFrom(after + 1, last);
    if (found) return found;
    const expired = await this.#lastExpired(after + 1, last);
    return { messages: [], ...(expired < last && (await this.#forwardFrom(expired + 1, last))), expired };
  }

  /** Gives nothing if the message at `start` has expired. */
  async #forwardFrom(start: number, last: number): Promise<Collected | undefined> {
    let next = start;
    for await (const block of this.#blocksFrom(start, last)) {
      if (!this.#covers(block, next)) break;
      for (const message of messagesOf(block).slice(next - block.first)) {
        if (!this.#take(message)) return { messages: this.#messages, more: true };
        if (next++ === last || this.#isFull) return { messages: this.#messages };
      }
    }
    return next === start ? undefined : { messages: this.#messages, more: true };
  }

  /** A reader mostly stops at the end of a block, so the one that `start` lies inside is seldom needed. */
  async *#blocksFrom(start: number, last: number): AsyncGenerator<LogBlock> {
    const { table } = this.#context;
    const range = logFrom(this.#topic, start - 1, { limit: this.#blocksFor(last - start + 1) });
    const page = this.#ahead ?? (await table.query<LogBlock>(range));
    this.#ahead = undefined;
    const around = page.items[0]?.first === start ? undefined : await blockAt(table, this.#topic, start);
    if (around) yield around;
    yield* page.items;
    if (page.after) yield* itemsIn<LogBlock>(table, { ...range, after: page.after });
  }

  /** The table may keep days of expired blocks, so their end is found by bisection. `known` has expired. */
  async #lastExpired(known: number, last: number): Promise<number> {
    let [low, high] = [known, last];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      const block = await blockAt(this.#context.table, this.#topic, middle);
      if (block && this.#covers(block, middle)) high = Math.max(low, block.first - 1);
      else low = middle;
    }
    return low;
  }

  #covers(block: LogBlock, position: number): boolean {
    return block.time > this.#horizon && block.first <= position && position <= lastOf(block);
  }

  #blocksFor(positions: number): number {
    return Math.min(positions, this.#limit, 4 * this.#context.settings.tuning.pageItems);
  }

  get #isFull(): boolean {
    return this.#messages.length === this.#limit;
  }

  #take(message: Published): boolean {
    this.#room -= byteLength(formatMessage(message));
    if (this.#room < 0 && this.#messages.length > 0) return false;
    this.#messages.push(message);
    return true;
  }
}
