import { Random } from "./random.ts";
import { Time } from "./time.ts";

/** Per call or event, the chance of each fault. Each seed draws its own mix, and leaves some out. */
const FAULTS = {
  crash: 0.02,
  throttle: 0.02,
  /** The call took effect, and its caller heard an error. */
  timedOut: 0.015,
  /** The call took effect, and the AWS SDK, hearing nothing, made it again. */
  retried: 0.02,
  slow: 0.03,
  partialBatch: 0.1,
  shortReceive: 0.4,
  emptyReceive: 0.15,
  duplicateEvent: 0.15,
  lateEvent: 0.15,
  lostDisconnect: 0.4,
  busySocket: 0.05,
} as const;

export type Fault = keyof typeof FAULTS;

/** Its number in docs/reference/guarantees.md. */
export type Guarantee = 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10;

/** Each Lambda's clock is within this of the true time. */
export const MAX_SKEW_MS = 250;
/** A slow call, or a late message from the gateway, takes up to this long. */
export const MAX_SLOW_MS = 3000;

/** What all parts of one run share. */
export class World {
  readonly time = new Time();
  readonly random: Random;
  readonly violations: string[] = [];
  /** How often each fault struck and each thing of note happened, to show that a run exercised them. */
  readonly counts: Record<string, number> = {};
  readonly trace: ((line: string) => void) | undefined;
  /** Faults strike only while it is stormy. */
  stormy = true;
  /** When something that was owed last arrived. */
  progressedAt = 0;
  /** When the last half-dead socket closes, or the last peer comes back. */
  troubledUntil = 0;
  /** How long the table takes for a query, in calm as in storm. */
  readonly pageMs: number;
  readonly #rates: Record<string, number>;
  readonly #skew: number;

  constructor(seed: number, print?: (line: string) => void) {
    this.random = new Random(seed);
    const start = this.time.now;
    this.trace =
      print && ((line) => print(`${((this.time.now - start) / 1000).toFixed(3).padStart(12)} ${line}`));
    this.#rates = Object.fromEntries(
      Object.entries(FAULTS).map(([name, rate]) => [name, rate * this.random.pick([0, 0.3, 1])]),
    );
    this.#skew = this.random.pick([0, MAX_SKEW_MS]);
    this.pageMs = this.random.pick([0, 0, 0, 0, 100, 2500]);
    if (this.pageMs > 0) this.count("slowTable");
  }

  progressed(): void {
    this.progressedAt = this.time.now;
  }

  troubledFor(ms: number): void {
    this.troubledUntil = Math.max(this.troubledUntil, this.time.now + ms);
  }

  strikes(fault: Fault): boolean {
    if (!this.stormy || !this.random.chance(this.#rates[fault] ?? 0)) return false;
    this.count(fault);
    return true;
  }

  count(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  skew(): number {
    return this.random.between(-this.#skew, this.#skew);
  }

  latency(): number {
    return this.strikes("slow") ? this.random.between(100, MAX_SLOW_MS) : this.random.between(1, 15);
  }

  check(holds: boolean, guarantee: Guarantee, what: string): void {
    if (holds) return;
    this.violations.push(`guarantee ${guarantee}: ${what}`);
    this.trace?.(`VIOLATION ${what}`);
  }
}
