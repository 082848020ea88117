/** The `Metrics` port, on CloudWatch's embedded metric format. */

import { MINUTE, SECOND } from "../core/limits.ts";
import type { Clock, Count, Metrics } from "../core/ports.ts";

export const METRICS_NAMESPACE = "apex-wos";
/** A timer this late raises the alarm, so it is written without waiting for the next event. */
export const LATE_TIMER_MS = 5 * SECOND;

/**
 * Adds up in memory, and writes one line of CloudWatch's embedded metric format a minute at most, so the
 * cost follows the number of Lambda instances and not of messages. A frozen instance has no timer: its
 * last minute's counts go out with its next event, or are lost with it.
 */
export class EmbeddedMetrics implements Metrics {
  readonly #domain: string;
  readonly #clock: Clock;
  readonly #write: (line: string) => void;
  readonly #values = new Map<string, number>();
  #writtenAt = -Infinity;
  #lateWrittenAt = -Infinity;

  constructor(domain: string, clock: Clock, write: (line: string) => void) {
    this.#domain = domain;
    this.#clock = clock;
    this.#write = write;
  }

  count(name: Count, amount: number): void {
    if (amount === 0) return;
    this.#values.set(name, (this.#values.get(name) ?? 0) + amount);
    // These two are rare and raise alarms, so they must not be lost with an idle instance.
    this.#flushIfDue(name === "SetAside" || name === "OverdueSweeps");
  }

  timerLateness(ms: number): void {
    this.#values.set("TimerLateness", Math.max(this.#values.get("TimerLateness") ?? 0, ms));
    const isUrgent = ms >= LATE_TIMER_MS && this.#clock.now() - this.#lateWrittenAt >= MINUTE;
    if (isUrgent) this.#lateWrittenAt = this.#clock.now();
    this.#flushIfDue(isUrgent);
  }

  #flushIfDue(isUrgent: boolean): void {
    const now = this.#clock.now();
    if (!isUrgent && now - this.#writtenAt < MINUTE) return;
    this.#writtenAt = now;
    const metrics = [...this.#values.keys()].map((Name) => ({
      Name,
      Unit: Name === "TimerLateness" ? "Milliseconds" : "Count",
    }));
    const _aws = {
      Timestamp: now,
      CloudWatchMetrics: [{ Namespace: METRICS_NAMESPACE, Dimensions: [["Domain"]], Metrics: metrics }],
    };
    this.#write(`${JSON.stringify({ _aws, Domain: this.#domain, ...Object.fromEntries(this.#values) })}\n`);
    this.#values.clear();
  }
}
