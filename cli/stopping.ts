/** How a command that keeps running learns that it should stop. */

import { EXIT, Failure } from "./failure.ts";

/** Aborts at the first SIGINT or SIGTERM, or when the time is up. A second signal ends the process. */
export function stopSignal(
  timeout?: number,
  tooLate = "No answer came in time. --timeout waits longer.",
): AbortSignal {
  const stop = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    process.once(name, () => stop.abort(new Failure(EXIT.interrupted, "Interrupted.")));
  }
  if (timeout !== undefined)
    setTimeout(() => stop.abort(new Failure(EXIT.timeout, tooLate)), timeout).unref();
  return stop.signal;
}

export function stopped(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve(), { once: true });
  });
}
