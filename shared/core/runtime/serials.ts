/**
 * Numbers that no two Lambdas ever both hand out for the same second. Each instance draws a block with one
 * write, and uses it afresh in every second of that hour.
 */

import { keyKind } from "../keys.ts";
import { DAY, SECOND } from "../limits.ts";
import type { Clock } from "../ports.ts";
import { type Stored, type Table, ttlAt } from "../table.ts";

const PER_SECOND = 62 ** 2;
const BLOCKS_PER_HOUR = 62 ** 3;
const counterKey = keyKind("serials#* counter", "nobody");

export interface Serial {
  /** Epoch seconds. Never earlier than the last, and a little ahead of the clock after a great burst. */
  readonly second: number;
  /** Below 62⁵. */
  readonly serial: number;
}

export class Serials {
  readonly #table: Table;
  readonly #clock: Clock;
  #second = 0;
  #used = 0;
  #block: { readonly hour: number; readonly number: Promise<number> } | undefined;

  constructor(table: Table, clock: Clock) {
    this.#table = table;
    this.#clock = clock;
  }

  async next(): Promise<Serial> {
    const second = Math.max(
      Math.floor(this.#clock.now() / SECOND),
      this.#second + (this.#used < PER_SECOND ? 0 : 1),
    );
    if (second > this.#second) this.#used = 0;
    this.#second = second;
    const offset = this.#used++;

    const hour = Math.floor(second / 3600);
    if (this.#block?.hour !== hour) this.#block = { hour, number: this.#draw(hour) };
    const block = this.#block;
    try {
      return { second, serial: (await block.number) * PER_SECOND + offset };
    } catch (error) {
      if (this.#block === block) this.#block = undefined;
      throw error;
    }
  }

  async #draw(hour: number): Promise<number> {
    const counter = await this.#table.update<Stored & { drawn: number }>(counterKey(String(hour)), {
      add: { drawn: 1 },
      set: { ttl: ttlAt(this.#clock.now() + DAY) },
    });
    if (!counter || counter.drawn >= BLOCKS_PER_HOUR) throw new Error("this hour's identifiers are used up");
    return counter.drawn;
  }
}
