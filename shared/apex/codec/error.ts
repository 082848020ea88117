/** Why APEX refuses something: the table of reasons, and the error that carries one. */

import type { Status } from "./types.ts";

/**
 * Every reason, with the reply code (RFC 3340 section 10) that it goes on the wire with. A reason is temporary if the
 * same request may succeed later with nothing changed. The first reason of each code is that code's default.
 */
const REASONS = {
  "not-now": { code: 350, temporary: true },
  "rate-limited": { code: 421, temporary: true },
  /** The SDK's own: its client is closed, or its endpoint detached. */
  closed: { code: 421, temporary: false },
  "mailbox-full": { code: 450, temporary: true },
  /** Something other than a mailbox has no room just now, such as a quota or a buffer. */
  busy: { code: 450, temporary: true },
  unavailable: { code: 451, temporary: true },
  malformed: { code: 500, temporary: false },
  invalid: { code: 501, temporary: false },
  inconsistent: { code: 503, temporary: false },
  unsupported: { code: 504, temporary: false },
  unauthenticated: { code: 535, temporary: false },
  forbidden: { code: 537, temporary: false },
  "not-found": { code: 550, temporary: false },
  /** The SDK's own: the time for an answer has passed. */
  "no-reply": { code: 550, temporary: true },
  "no-such-entry": { code: 551, temporary: false },
  "bad-parameter": { code: 553, temporary: false },
  "no-such-topic": { code: 553, temporary: false },
  "name-taken": { code: 553, temporary: false },
  "limit-exceeded": { code: 554, temporary: false },
  "page-too-large": { code: 554, temporary: false },
  "endpoint-taken": { code: 554, temporary: false },
  duplicate: { code: 555, temporary: false },
  overridden: { code: 556, temporary: false },
  /** For a code that this table lacks, since a recipient may refuse with any. */
  refused: { code: 550, temporary: false },
} as const satisfies Record<string, { code: number; temporary: boolean }>;

export type ApexReason = keyof typeof REASONS;

/** The reason of a refusal that gives only its code. */
export function defaultReason(code: number): ApexReason {
  return (Object.keys(REASONS) as ApexReason[]).find((reason) => REASONS[reason].code === code) ?? "refused";
}

/** What a refusal may say beyond its code and its text. */
export interface RefusalDetails {
  /** Default: that of the code. A later relay may send one that this version does not know. */
  readonly reason?: ApexReason;
  /** Default: that of the reason. */
  readonly temporary?: boolean;
  /** The milliseconds to wait before asking again, where the relay knows them. */
  readonly retryAfter?: number;
}

/** A refusal. `code` and `reason` are stable, and the message is for people. */
export class ApexError extends Error {
  override readonly name = "ApexError";
  readonly code: number;
  readonly reason: ApexReason;
  /** Whether the same request may succeed later. */
  readonly temporary: boolean;
  /** The milliseconds to wait before asking again, where the relay knows them. */
  readonly retryAfter: number | undefined;

  constructor(code: number, message: string, options: ErrorOptions & RefusalDetails = {}) {
    super(message, options);
    this.code = code;
    this.reason = options.reason ?? defaultReason(code);
    this.temporary = options.temporary ?? REASONS[this.reason]?.temporary ?? false;
    this.retryAfter = options.retryAfter;
  }
}

/** The error for a reason, with the code that the table gives it. */
export function refusal(
  reason: ApexReason,
  text: string,
  options?: ErrorOptions & Pick<RefusalDetails, "retryAfter">,
): ApexError {
  return new ApexError(REASONS[reason].code, text, { ...options, reason });
}

/** An error as a value. `errorOf` is its inverse. */
export function statusOf({ code, message, reason, temporary, retryAfter }: ApexError): Status {
  return { code, text: message, reason, temporary, ...(retryAfter !== undefined && { retryAfter }) };
}

export function errorOf({ code, text, reason, temporary, retryAfter }: Status): ApexError {
  return new ApexError(code, text, { reason, temporary, retryAfter });
}
