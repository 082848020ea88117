/** Promises that something else settles, and waiting for them with a way out. */

import { after, LONGEST_TIMER_MS } from "./time.ts";

export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** Its rejection is never an unhandled one, since the caller may not be interested. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settlers) => {
    [resolve, reject] = settlers;
  });
  promise.catch(() => {});
  return { promise, resolve, reject };
}

export interface Abortable {
  readonly signal?: AbortSignal;
}

/** `promise`, unless `signal` aborts or `ms` pass first. In the second case `late` gives the result, or throws. */
export function within<T>(
  promise: Promise<T>,
  signal?: AbortSignal,
  ms = Infinity,
  late?: () => T,
): Promise<T> {
  if (!signal && ms > LONGEST_TIMER_MS) return promise;
  const result = deferred<T>();
  const abort = (): void => result.reject(signal?.reason);
  const expire = (): unknown =>
    Promise.resolve()
      .then(late)
      .then((value) => result.resolve(value as T), result.reject);
  const timer = after(ms, expire);
  if (signal?.aborted) abort();
  signal?.addEventListener("abort", abort);
  promise.then(result.resolve, result.reject);
  return result.promise.finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  });
}

/** Rejects at once if `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return within(deferred().promise, signal, ms, () => {});
}
