/** The SDK's one rule for trying again: which failures are worth it, and how long to wait first. */

import { ApexError } from "../shared/apex/codec/error.ts";
import { LONGEST_TIMER_MS } from "./time.ts";
import { type Abortable, sleep } from "./waiting.ts";

/**
 * What a failure says about its request:
 * - `throttled`: it was not performed because its sender is past its rate, so it is always safe to send again.
 * - `in-doubt`: it may have taken effect, so it is sent again only if doing it twice is harmless.
 * - `refused`: the answer is the caller's to act on, even if it is temporary, as a full mailbox is.
 */
export type FailureKind = "throttled" | "in-doubt" | "refused";

/** An error of either protocol, or the `data` of a JSON-RPC error. */
interface Failure {
  readonly reason?: string;
  readonly retryAfter?: number;
}

export function kindOf({ reason, retryAfter }: Failure): FailureKind {
  // WOS has one reason for all its limits, and only the rate comes with a time to wait.
  if (reason === "rate-limited" || (reason === "limit-exceeded" && retryAfter)) return "throttled";
  return reason === "unavailable" || reason === "internal" ? "in-doubt" : "refused";
}

/**
 * Whether a subscription, which has no caller to hand a failure to, should try again. A service that does not answer
 * and a domain that does not exist both give 550, so that code counts only if the domain `isKnown` to exist.
 */
export function willPass(error: unknown, isKnown: boolean): boolean {
  return error instanceof ApexError && (error.code === 550 ? isKnown : error.temporary);
}

/**
 * The milliseconds to wait after this many failures in a row: a little more than the relay's `retryAfter`, or else
 * up to 250 and doubling. They are random, so that clients that failed together do not come back together.
 */
export function backoff(failures: number, longest = 30_000, retryAfter?: number): number {
  const most = Math.min(longest, LONGEST_TIMER_MS);
  return Math.round(
    retryAfter
      ? Math.min(retryAfter + (0.2 + Math.random()) * Math.max(250, retryAfter / 2), most)
      : Math.min(125 * 2 ** failures, most) * (0.2 + 0.8 * Math.random()),
  );
}

/** `signal` ends a pause between attempts. */
export interface RetryPolicy extends Abortable {
  /** Whether this failure is worth another attempt. */
  when(error: unknown): boolean;
  /** The most attempts, the first included. */
  readonly attempts: number;
  /** The longest pause, in milliseconds. */
  readonly longest?: number;
  /** Takes the place of a plain sleep between attempts. */
  pause?(delay: number, error: unknown, failures: number): Promise<void>;
}

/** For a call that the application awaits. It is `repeatable` if doing it twice is harmless. */
export function callPolicy(repeatable: boolean, signal?: AbortSignal): RetryPolicy {
  const when = (error: unknown): boolean => {
    const kind = error instanceof ApexError && kindOf(error);
    return kind === "throttled" || (kind === "in-doubt" && repeatable);
  };
  return { when, attempts: 5, longest: 20_000, signal };
}

/** For reading an entry and replacing it, which fails with 555 if somebody else has written in between. */
export function conflictPolicy(signal?: AbortSignal): RetryPolicy {
  return { when: (error) => error instanceof ApexError && error.code === 555, attempts: 5, signal };
}

/** Gives the result of the first attempt that succeeds, or throws the error of the last. */
export async function retrying<T>(policy: RetryPolicy, attempt: () => Promise<T>): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (failures >= policy.attempts || !policy.when(error)) throw error;
      const delay = backoff(failures, policy.longest, (error as Failure | undefined)?.retryAfter);
      await (policy.pause?.(delay, error, failures) ?? sleep(delay, policy.signal));
    }
  }
}
