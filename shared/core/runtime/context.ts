/** One invocation's context, and running things within it. Lambda freezes whatever is not awaited on return. */

import { HANDLER_TIMEOUT_MS } from "../limits.ts";
import type { Ports } from "../ports.ts";

/** `Promise.all`, except that a failure is thrown only after everything has finished. */
export async function all<T>(work: Iterable<Promise<T> | T>): Promise<T[]> {
  return (await Promise.allSettled(work)).map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

/** `all` for results of different types. */
export function allOf<T extends unknown[]>(...work: T): Promise<{ [K in keyof T]: Awaited<T[K]> }> {
  return all(work) as Promise<{ [K in keyof T]: Awaited<T[K]> }>;
}

/** Work that a caller's answer need not wait for. A timer stands behind any that matters. */
export class FollowUps {
  readonly #tasks: (() => Promise<unknown>)[] = [];

  add(task: () => Promise<unknown>): void {
    this.#tasks.push(task);
  }

  /** Runs the tasks, and those that they add. */
  async run(): Promise<void> {
    const failures: unknown[] = [];
    while (this.#tasks.length > 0) {
      await all(this.#tasks.splice(0).map((task) => task())).catch((error) => failures.push(error));
    }
    if (failures.length > 0) throw failures[0];
  }
}

/** One invocation's view of the world. */
export interface Context extends Ports {
  readonly later: FollowUps;
  /** After this time no further step of long work is begun, so that the last one can still finish. */
  readonly workUntil: number;
}

/** Runs `work`, then its follow-ups whether or not it failed. */
export async function withContext(ports: Ports, work: (context: Context) => Promise<void>): Promise<void> {
  const later = new FollowUps();
  try {
    await work({ ...ports, later, workUntil: ports.clock.now() + (HANDLER_TIMEOUT_MS * 2) / 3 });
  } finally {
    await later.run();
  }
}

/** What a round of `retryOnConflict` gives when its conditional write lost to someone else's. */
export const AGAIN: unique symbol = Symbol("again");

/** Repeats a read-then-write round until it wins, with jittered pauses and not for ever. */
export async function retryOnConflict<T>(
  ports: Ports,
  what: string,
  round: (attempt: number) => Promise<T | typeof AGAIN>,
): Promise<T> {
  for (let attempt = 0; attempt < 12; attempt++) {
    if (attempt > 1) await ports.clock.sleep((ports.randomId().charCodeAt(0) * attempt) / 16);
    const result = await round(attempt);
    if (result !== AGAIN) return result;
  }
  throw new Error(`too many others are changing ${what}`);
}
