/**
 * Keeping to a limit on how many items there may be, when they are counted and then written. Requests that count at the
 * same time would all find room, so each counts again after its write, and takes the write back if there are too many.
 */

import type { Ports } from "../ports.ts";

const ROUNDS = 6;
const SHORTEST_ROUND_MS = 10;

export interface LimitedWrite<T> {
  /** Why there is no room, if there is none. The second count gets what `write` gave, and must not add that item again. */
  refusal(written?: T): Promise<Error | undefined>;
  write(): Promise<T>;
  undo(): Promise<unknown>;
}

/** Of any two that race, the later to write sees the other. Both may step back, and so each tries again after a pause. */
export async function writeWithinLimit<T extends object | true>(
  { clock, randomId }: Ports,
  { refusal, write, undo }: LimitedWrite<T>,
): Promise<T> {
  for (let round = 1; ; round++) {
    const began = clock.now();
    const full = await refusal();
    if (full) throw full;
    const written = await write();
    const overfull = await refusal(written);
    if (!overfull) return written;
    await undo();
    if (round === ROUNDS) throw overfull;
    const chance = Buffer.from(randomId(), "base64url").readUInt8() / 256;
    await clock.sleep(chance * 2 * round * Math.max(SHORTEST_ROUND_MS, clock.now() - began));
  }
}
