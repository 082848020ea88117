/** The errors that the APEX clients raise by themselves, without asking the relay. */

import { type ApexError, refusal } from "../../shared/apex/codec/error.ts";
import { strayKeyFault } from "../arguments.ts";

/** Throws 501 if a check of the caller's arguments has found a fault. */
export function refuseIf(fault: string | undefined): void {
  if (fault) throw refusal("invalid", fault);
}

/** A misspelt option would otherwise make a topic public, or lose its reader messages. Every call takes `signal`. */
export function refuseStrayOptions(call: string, options: object, known: readonly string[]): void {
  refuseIf(strayKeyFault(call, options, [...known, "signal"]));
}

export function detachedError(address: string): ApexError {
  return refusal("closed", `${address} is no longer attached`);
}

export function noReplyError(from: string, ms: number): ApexError {
  return refusal("no-reply", `no reply from ${from} within ${ms} ms`);
}
