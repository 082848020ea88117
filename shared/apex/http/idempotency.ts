/**
 * An Idempotency-Key, from its first use to its message's acceptance.
 *
 *   (no item) -> running -> accepted      a repeat is answered at once
 *                        -> (no item)     nobody was served, so the key is as new
 *                        -> unfinished    some may have been served; a repeat runs, and the relay skips those
 */

import { OVER_AFTER_MS } from "../../core/limits.ts";
import { REMEMBERED_FOR_MS } from "../../core/mailbox/index.ts";
import type { Context } from "../../core/runtime/context.ts";
import { is, type Key, type Stored, ttlAt } from "../../core/table.ts";
import { ApexError } from "../codec/error.ts";

/** How long a repeat gives a running request to finish, before taking it for dead. */
const PATIENCE = { polls: 25, ms: 200 };

interface UsedKey extends Stored {
  readonly fingerprint: string;
  readonly state: "running" | "accepted" | "unfinished";
  /** The latest request to have run with it. */
  readonly holder: string;
  readonly since: number;
  /** Its holder is not the first. */
  readonly takenOver?: boolean;
}

export interface Claim {
  readonly item: Key;
  readonly holder: string;
  readonly use: "first" | "repeat" | "accepted";
}

/** Whom a request has served. */
export type Served = "all" | "nobody" | "some";

/** Throws 555 if the key stands for a message with another fingerprint. */
export async function claimKey(context: Context, key: string, fingerprint: string): Promise<Claim> {
  const { table, clock } = context;
  const claim = { item: { pk: `idempotency#${key}`, sk: "key" }, holder: context.randomId() };
  for (let poll = 0; ; poll++) {
    const now = clock.now();
    const running = { state: "running", holder: claim.holder, since: now };
    const used = await table.update<UsedKey>(claim.item, {
      setIfAbsent: { ...running, fingerprint, ttl: ttlAt(now + REMEMBERED_FOR_MS) },
    });
    if (used?.fingerprint !== fingerprint)
      throw new ApexError(555, "this Idempotency-Key has been used for a different message");
    if (used.state === "accepted") return { ...claim, use: "accepted" };
    if (used.holder === claim.holder) return { ...claim, use: used.takenOver ? "repeat" : "first" };
    if (used.state === "running" && now < used.since + OVER_AFTER_MS && poll < PATIENCE.polls)
      await clock.sleep(PATIENCE.ms);
    else if (
      await table.update(claim.item, { set: { ...running, takenOver: true } }, [
        is("holder", used.holder),
        is("state", used.state),
      ])
    )
      return { ...claim, use: "repeat" };
  }
}

/** It never fails. A key that is left running only makes a repeat wait. */
export async function settleKey(
  { table, log }: Context,
  { item, holder, use }: Claim,
  served: Served,
): Promise<void> {
  if (use === "accepted") return;
  const stillHeld = [is("holder", holder), is("state", "running")];
  try {
    if (served === "all")
      await table.update(item, { set: { state: "accepted" } }, [["fingerprint", "present"]]);
    else if (served === "nobody" && use === "first") await table.delete(item, stillHeld);
    else await table.update(item, { set: { state: "unfinished" } }, stillHeld);
  } catch (error) {
    log.warn("an idempotency key could not be settled", { error });
  }
}
