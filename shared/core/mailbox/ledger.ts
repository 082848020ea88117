/**
 * Tells whether a lane's queue still has bundles, which an empty receive from SQS does not prove. Senders reserve
 * consecutive numbers before they send, and the pump crosses the numbers off as it takes bundles out.
 */

import { HANDLER_TIMEOUT_MS, SECOND } from "../limits.ts";

/** Numbers that a later one has overtaken: their senders are slow, or died before they sent. */
export interface Gap {
  readonly from: number;
  readonly to: number;
  /** The `at` of the bundle that overtook them. */
  readonly at: number;
}

export interface Ledger {
  readonly reserved?: number;
  /** The highest number taken out. */
  readonly taken?: number;
  readonly gaps?: readonly Gap[];
}

/**
 * A gap is written off when a bundle arrives whose `at` is this much later than the gap's. The bundle that overtook the
 * gap was reserved within one handler timeout of its `at`, and the gap's sender had ended within one more. So whatever
 * that sender sent would have come out of the FIFO queue first. The rest allows for clock skew.
 */
const GAP_PROOF_MS = 2 * HANDLER_TIMEOUT_MS + 12 * SECOND;

export function mayBeQueued({ reserved = 0, taken = 0, gaps = [] }: Ledger): boolean {
  return taken < reserved || gaps.length > 0;
}

/** Whether every bundle up to number `through` has left the queue, or is known never to have reached it. */
export function isTakenThrough({ taken = 0, gaps = [] }: Ledger, through: number): boolean {
  return through <= taken && gaps.every(({ from }) => through < from);
}

export function isTaken({ taken = 0, gaps = [] }: Ledger, seq: number): boolean {
  return seq <= taken && !gaps.some(({ from, to }) => from <= seq && seq <= to);
}

export function crossOff({ taken = 0, gaps = [] }: Ledger, seq: number, at: number): Ledger {
  const open = [...gaps.filter((gap) => at - gap.at < GAP_PROOF_MS), { from: taken + 1, to: seq, at }]
    .flatMap((gap) => [
      { ...gap, to: Math.min(gap.to, seq - 1) },
      { ...gap, from: Math.max(gap.from, seq + 1) },
    ])
    .filter(({ from, to }) => from <= to);
  return { taken: Math.max(taken, seq), gaps: open.length > 0 ? open : undefined };
}
