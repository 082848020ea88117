/** What has become of a copy once the relay has dealt with it. No I/O. */

import { describeAllowance } from "../../core/mailbox/index.ts";
import type { Settings } from "../../core/settings.ts";
import { ApexError, statusOf } from "../codec/error.ts";
import type { Status } from "../codec/types.ts";

export type Placement =
  /** It has been posted or stored. Its outcome, if it has one, is open. */
  | { readonly is: "underway" }
  /** It was accepted and is at an end already, which only a report tells. `watched` if its outcome is open. */
  | { readonly is: "ended"; readonly status: Status; readonly watched?: boolean }
  /** It was not accepted, which the sender hears at once. */
  | { readonly is: "refused"; readonly status: Status };

export const UNDERWAY: Placement = { is: "underway" };

/** The relay itself was its recipient, and has acted on it. */
export const TAKEN: Placement = { is: "ended", status: { code: 250, text: "" } };

/** Throws again what is no refusal. */
export function refusedFor(error: unknown): Placement {
  if (error instanceof ApexError) return { is: "refused", status: statusOf(error) };
  throw error;
}

export function noRoom(
  settings: Settings,
  owner: string,
  cause: "full" | "over-allowance" | "over-replies" = "full",
): Status {
  const limit = `${settings.mailboxMessages} messages or ${settings.mailboxBytes} bytes`;
  const payer = cause === "over-replies" ? "its user, of what functions have sent," : "the sender";
  const text =
    cause === "full"
      ? `the mailbox of ${owner} is full: the limit is ${limit}`
      : `nothing more can be held for ${owner}, because ${payer} ${describeAllowance(settings)}`;
  return { code: 450, text };
}
