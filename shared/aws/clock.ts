/** The `Clock` port, and the pause between retries. */

import { setTimeout } from "node:timers/promises";
import type { Clock } from "../core/ports.ts";

export const systemClock: Clock = {
  now: () => Date.now(),
  sleep: (ms) => setTimeout(Math.max(0, ms)),
};

/** Pauses before a retry: about 25 ms before the first, twice that before the next, and so on. */
export function backOff(attempt: number): Promise<void> {
  return setTimeout(25 * 2 ** attempt * (0.5 + Math.random()));
}
