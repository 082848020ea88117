import { expect } from "vitest";
import type { Answer } from "./apex-client.ts";

/** Matches an `<error>` with this code whose text names the cause. */
export function refusal(code: number, cause: string | RegExp = /\w/): Answer {
  return {
    code,
    text: typeof cause === "string" ? expect.stringContaining(cause) : expect.stringMatching(cause),
  };
}

/** Contents whose order shows: "0", "1" and so on. */
export function numbered(count: number, first = 0): string[] {
  return Array.from({ length: count }, (_, at) => String(first + at));
}

/** Matches a JSON-RPC error with this `data.reason` whose message names the cause. */
export function fault(reason: string, cause: string | RegExp = /\w/): object {
  return {
    code: expect.any(Number),
    message: typeof cause === "string" ? expect.stringContaining(cause) : expect.stringMatching(cause),
    data: { reason, ...(["internal", "queue-full", "timeout"].includes(reason) && { temporary: true }) },
  };
}
