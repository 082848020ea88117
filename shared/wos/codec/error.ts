/** Every `data.reason` that a call can fail with, and the JSON-RPC code that goes with it. */
export const ERROR_CODES = {
  "parse-error": -32700,
  "invalid-request": -32600,
  "unknown-method": -32601,
  "invalid-params": -32602,
  internal: -32603,
  "limit-exceeded": -32001,
  forbidden: -32002,
  "already-registered": -32003,
  "not-registered": -32004,
  "unknown-queue": -32005,
  "unknown-message": -32006,
  "unknown-file": -32007,
  "already-waiting": -32008,
  "wrong-state": -32009,
  "queue-full": -32010,
  "no-route": -32011,
  timeout: -32012,
  // The SDK's own: its client is closed, a connection has broken, a handler has thrown.
  closed: -32050,
  broken: -32051,
  failed: -32052,
} as const;

export type Reason = keyof typeof ERROR_CODES;

/** The same call may succeed later after one of these, and after any refusal that says when to retry. */
const TEMPORARY: readonly Reason[] = ["internal", "queue-full", "timeout"];

/** A refusal. `reason` is stable, and the message is for people. */
export class WosError extends Error {
  override readonly name = "WosError";
  readonly reason: Reason;
  readonly code: number;
  /** Whether the same call may succeed later. */
  readonly temporary: boolean;
  /** Present if the call was refused for its identity's rate: the milliseconds to wait before making it again. */
  readonly retryAfter?: number;

  constructor(reason: Reason, message: string, retryAfter?: number) {
    super(message);
    if (retryAfter !== undefined) this.retryAfter = retryAfter;
    this.reason = reason;
    this.temporary = retryAfter !== undefined || TEMPORARY.includes(reason);
    this.code = ERROR_CODES[reason];
  }
}
