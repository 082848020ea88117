/** A deployment's clock, which rings the stand-ins' alarms and which a test can move forward. */

import { setImmediate } from "node:timers/promises";
import type { Journal } from "./journal.ts";
import { addOffset, readOffset, type TimeOffset } from "./time-offset.ts";

export type Cancel = () => void;

interface Alarm {
  readonly time: number;
  readonly ring: () => void;
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
/** What is left of a long poll while the clock advances: enough for a send that is under way to land. */
const HURRIED_WAIT_MS = 20;

/** It must run in a thread whose `Date` is shifted by the same offset. */
export class Clock {
  private readonly offset: TimeOffset;
  private readonly journal?: Journal;
  /** Soonest first. */
  private readonly alarms: Alarm[] = [];
  private readonly work = new Set<Promise<unknown>>();
  private readonly waits = new Set<() => void>();
  private timer?: NodeJS.Timeout;
  private advances = 0;
  private lastAdvance = Promise.resolve();

  constructor(offset: TimeOffset, journal?: Journal) {
    this.offset = offset;
    this.journal = journal;
    addOffset(offset, journal?.get<number>("clock") ?? 0);
  }

  at(time: number, ring: () => void): Cancel {
    const alarm = { time, ring };
    const place = this.alarms.findLastIndex((other) => other.time <= time) + 1;
    this.alarms.splice(place, 0, alarm);
    if (place === 0) this.wind();
    return () => {
      const index = this.alarms.indexOf(alarm);
      if (index >= 0) this.alarms.splice(index, 1);
    };
  }

  /** Times a long poll. The clock cannot advance until the poller has finished, so it cuts the wait short. */
  afterWait(ms: number, ring: () => void): Cancel {
    const timers = [setTimeout(ring, ms)];
    const hurry = (): void => void timers.push(setTimeout(ring, HURRIED_WAIT_MS));
    if (this.advances > 0) hurry();
    else this.waits.add(hurry);
    return () => {
      this.waits.delete(hurry);
      for (const timer of timers) clearTimeout(timer);
    };
  }

  /** Keeps the clock from advancing until `work` is done. */
  async hold<T>(work: Promise<T>): Promise<T> {
    this.work.add(work);
    try {
      return await work;
    } finally {
      this.work.delete(work);
    }
  }

  async settle(): Promise<void> {
    do {
      await Promise.allSettled(this.work);
      // Finished work may start more, a few promises later.
      await setImmediate();
    } while (this.work.size > 0);
  }

  /** Overlapping advances run one after the other, so their lengths add up. */
  async advance(ms: number): Promise<void> {
    checkLength(ms);
    this.advances++;
    for (const hurry of this.waits) hurry();
    this.lastAdvance = this.lastAdvance.then(() => this.stepTo(Date.now() + ms));
    await this.lastAdvance;
    this.advances--;
  }

  jump(ms: number): void {
    checkLength(ms);
    addOffset(this.offset, ms);
    this.journal?.set("clock", readOffset(this.offset));
    this.ringDue();
  }

  private async stepTo(target: number): Promise<void> {
    await this.settle();
    for (;;) {
      const next = this.alarms[0]?.time ?? Number.POSITIVE_INFINITY;
      if (next > target && Date.now() >= target) return;
      this.jump(Math.max(0, Math.min(next, target) - Date.now()));
      await this.settle();
    }
  }

  private ringDue(): void {
    while (this.alarms[0] && this.alarms[0].time <= Date.now()) this.alarms.shift()?.ring();
    this.wind();
  }

  private wind(): void {
    clearTimeout(this.timer);
    if (!this.alarms[0]) return;
    const wait = Math.min(Math.max(0, this.alarms[0].time - Date.now()), LONGEST_TIMEOUT_MS);
    this.timer = setTimeout(() => this.ringDue(), wait);
  }
}

function checkLength(ms: number): void {
  if (!Number.isFinite(ms) || ms < 0) throw new RangeError(`The clock only moves forward, not by ${ms} ms.`);
}
