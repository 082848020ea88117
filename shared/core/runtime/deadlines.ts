/**
 * Timers good to a millisecond, out of a Scheduler good to a minute and SQS delays good to a second.
 * A timer only wakes: it may come twice or late, so its handler consults the stored state and the clock.
 */

import { FORMAT_VERSION, MINUTE, SECOND } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { digest } from "../values/digest.ts";
import { checkFormat } from "./format.ts";

export interface Timer {
  readonly type: string;
  /** Epoch milliseconds. */
  readonly due: number;
  /** It may be a second late, which spares a Lambda sleeping off the fraction. */
  readonly rough?: boolean;
  /** It may be a minute late, which spares a schedule its last stretch through an SQS delay. */
  readonly lax?: boolean;
}

/** What is done when a timer of one type comes. */
export interface TimerKind<C> {
  fire(context: C, timer: never): Promise<void>;
  /** Whether a timer that has come early has nothing left to do, now or later. */
  isSpent?(ports: Ports, timer: never): Promise<boolean>;
}

/** The timers that one part of the system registers, by their `type`. */
export type Timers<C> = Readonly<Record<string, TimerKind<C>>>;

/** Scheduler may be 59 s late, and its message must still pass through the timer queue in time. */
const SCHEDULE_LEAD_MS = 90 * SECOND;
/** An allowance for Lambda's poller, so that the handler is already running when the time comes. */
const POLL_LEAD_MS = 200;
const LONGEST_SLEEP_MS = 2 * SECOND;
/**
 * The poller may run only two batches at once, so a handler that sleeps keeps other timers waiting. When there are
 * such timers, it sleeps only this long, and sends what is still not due to the back of the queue.
 */
const CROWDED_SLEEP_MS = 100;

/** `crowded` if other timers are likely to be waiting for the poller. */
export type Crowding = "alone" | "crowded";

/** The due time of an operator's order, which is never early and never counts as late. */
export const AT_ONCE = 0;

export function encodeTimer<T extends Timer>(timer: T): string {
  return JSON.stringify({ v: FORMAT_VERSION, ...timer });
}

export async function arm<T extends Timer>(ports: Ports, timer: T): Promise<void> {
  const body = encodeTimer(timer);
  const remaining = timer.due - ports.clock.now();
  if (remaining > ports.settings.nearDeadlineMs) {
    await ports.scheduler.schedule(digest(body), body, timer.due - (timer.lax ? 0 : SCHEDULE_LEAD_MS));
  } else {
    const seconds = timer.rough
      ? Math.ceil(remaining / SECOND)
      : Math.floor((remaining - POLL_LEAD_MS) / SECOND);
    await ports.scheduler.delay(body, Math.max(0, seconds));
  }
}

/**
 * Resolves with the timer once it is due, or with nothing after passing it on to its next stretch. One that
 * comes early and `isSpent` already is dropped, since a read costs less than the rest of its way.
 */
export async function whenDue<T extends Timer>(
  ports: Ports,
  body: string,
  isSpent: (timer: T) => Promise<boolean>,
  crowding: Crowding,
): Promise<T | undefined> {
  const { v, ...fields } = JSON.parse(body);
  checkFormat(v, "timer");
  const timer = fields as T;
  if (typeof timer.due !== "number") throw new Error("the timer message has no due time");
  if (ports.clock.now() < timer.due && (await isSpent(timer))) return undefined;
  const remaining = timer.due - ports.clock.now();
  const givesWay = crowding === "crowded" && remaining > 2 * CROWDED_SLEEP_MS;
  if (remaining > LONGEST_SLEEP_MS || givesWay) {
    if (remaining <= LONGEST_SLEEP_MS) await ports.clock.sleep(CROWDED_SLEEP_MS);
    await arm(ports, timer);
    return undefined;
  }
  while (ports.clock.now() < timer.due) await ports.clock.sleep(timer.due - ports.clock.now());
  const leeway = (timer.rough ? SECOND : 0) + (timer.lax ? MINUTE : 0);
  if (timer.due !== AT_ONCE) ports.metrics.timerLateness(Math.max(0, ports.clock.now() - timer.due - leeway));
  return timer;
}
