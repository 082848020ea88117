/**
 * What a Lambda instance keeps between invocations. Any of it may be lost at any time, at some cost in calls. Erasing a
 * user cannot reach it, so it must never stand in for an item that erasing deletes.
 */

import type { Key } from "../table.ts";

const MAX_ENTRIES = 10_000;

/** It starts afresh when it is full, so that an instance's memory is bounded however long it lives. */
class BoundedMap<T> extends Map<string, T> {
  override set(key: string, value: T): this {
    if (this.size >= MAX_ENTRIES && !this.has(key)) this.clear();
    return super.set(key, value);
  }
}

/** What this instance knows of one identity's use of one budget. Amounts and times are milliseconds. */
export interface Usage {
  /** What it has counted and not yet added to the table. */
  unreported: number;
  /** When the budget will be whole again, as the table last said. */
  wholeAt: number;
  /** How many events in a row have come while the budget was far overdrawn. */
  eventsFarPast?: number;
}

export interface Memory {
  /** Guesses at what a request will read, by any name. */
  readonly hints: Map<string, readonly Key[]>;
  /** By connection: when it last refused a post, after having outlasted all patience. */
  readonly stalled: Map<string, number>;
  /** By connection: when this instance last noted that its client was heard from. */
  readonly heard: Map<string, number>;
  /** By budget and identity. */
  readonly usage: Map<string, Usage>;
  /** By topic: when the last timer that this instance has set for it is due. */
  readonly settleDue: Map<string, number>;
  /** By publisher, topic and period: the bytes that have been charged for ahead, and the size of the last charge. */
  readonly storageCredit: Map<string, { bytes: number; lastCharge: number }>;
}

export function newMemory(): Memory {
  return {
    hints: new BoundedMap(),
    stalled: new BoundedMap(),
    heard: new BoundedMap(),
    usage: new BoundedMap(),
    settleDue: new BoundedMap(),
    storageCredit: new BoundedMap(),
  };
}
