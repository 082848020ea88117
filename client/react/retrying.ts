/** A component has nobody to hand a temporary failure to, so its hooks try again for as long as it is mounted. */

import { platform } from "#platform";
import { domainOf } from "../../shared/core/values/address.ts";
import type { Endpoint } from "../index.ts";
import { retrying, willPass } from "../retry.ts";
import { deferred, within } from "../waiting.ts";

/** It ends early when the network is back or the tab is shown again, and rejects if `signal` aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  const woken = deferred();
  const stopWatching = platform.watch?.(() => woken.resolve());
  await within(woken.promise, signal, ms, () => {}).finally(stopWatching);
}

/** Repeats a question to a service of `domain` until it is answered, or refused for good. */
export function untilAnswered<T>(
  { address }: Endpoint,
  domain: string,
  signal: AbortSignal,
  ask: () => Promise<T>,
): Promise<T> {
  const when = (error: unknown): boolean => willPass(error, domain === domainOf(address));
  return retrying({ when, attempts: Infinity, pause: (delay) => pause(delay, signal) }, ask);
}
