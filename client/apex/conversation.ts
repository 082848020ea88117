/**
 * Whether an acknowledgement is worth keeping for the next datagram to carry, which saves a billed message. As with
 * TCP's delayed ACK, it is only while sends have been following acknowledgements closely.
 */

import { now } from "../time.ts";

/** The longest that an acknowledgement waits. */
export const RIDE_WITHIN_MS = 5000;
const STREAK_TO_BEGIN = 2;

export class Conversation {
  /** How many acknowledgements in a row were each followed by a send in time. */
  #streak = 0;
  /** When the latest acknowledgement was made, if nothing has been sent since. */
  #acknowledgedAt: number | undefined;

  /** Notes an acknowledgement, and says whether it should wait for the next datagram. */
  acknowledged(): boolean {
    if (this.#acknowledgedAt !== undefined) this.#streak = 0;
    this.#acknowledgedAt = now();
    return this.#streak >= STREAK_TO_BEGIN;
  }

  sent(): void {
    if (this.#acknowledgedAt === undefined) return;
    this.#streak = now() - this.#acknowledgedAt < RIDE_WITHIN_MS ? this.#streak + 1 : 0;
    this.#acknowledgedAt = undefined;
  }
}
