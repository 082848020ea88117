/**
 * Running an operation once for each key. The key's item goes through these states:
 *
 *   (no item) -> running -> accepted      a repeat gets the first try's result
 *                        -> (no item)     the request was refused, so the key is as new
 *                        -> unfinished    some of the work may be done; a repeat runs, and is told so
 */

import { noteBelonging } from "../../core/identity/belongings.ts";
import { keyKind } from "../../core/keys.ts";
import { OVER_AFTER_MS } from "../../core/limits.ts";
import { REMEMBERED_FOR_MS } from "../../core/mailbox/index.ts";
import { is, type Stored, ttlAt } from "../../core/table.ts";
import { baseOf } from "../../core/values/address.ts";
import { ApexError } from "../codec/error.ts";
import type { Keyed } from "../codec/message-id.ts";
import type { ApexContext } from "../relay/service.ts";

/** How long a repeat gives a running request to finish, before taking it for dead. */
const PATIENCE = { polls: 25, ms: 200 };

export interface RequestKey {
  readonly id: string;
  /** The only endpoint that a kept result may name. */
  readonly caller?: string;
  readonly fingerprint: string;
  /** The same for all tries of the request. */
  readonly attemptId: string;
  readonly keepsResult: boolean;
  readonly scope?: string;
}

interface UsedKey extends Stored {
  readonly fingerprint: string;
  readonly scope?: string;
  readonly state: "running" | "accepted" | "unfinished";
  /** The latest request to have run with it. */
  readonly holder: string;
  readonly since: number;
  /** Its holder is not the first. */
  readonly takenOver?: boolean;
  /** The JSON of `{ result }`. An item of format 2 may be accepted without it, and its request is then run again. */
  readonly answer?: string;
}

/** A refusal that came when some of the work had been done, such as for one of several recipients. */
export class PartlyDone extends ApexError {}

export const requestKey = keyKind("idempotency#* key", {
  erased: "through the user's belongings, if its result names the user",
  stays: "otherwise a week, as digests",
});

export async function readEarlierResult<T>(
  { table }: ApexContext,
  key: RequestKey,
): Promise<{ result: T } | undefined> {
  const used = await table.get<UsedKey>(requestKey(key.id));
  return used?.answer && used.fingerprint === key.fingerprint ? JSON.parse(used.answer) : undefined;
}

/** Throws 555 if the key stands for a request with another fingerprint. */
export async function runOnce<T>(
  context: ApexContext,
  key: RequestKey,
  run: (attempt: Keyed) => Promise<T>,
): Promise<{ result: T; isRepeat: boolean }> {
  const { table, clock, later, log } = context;
  const holder = context.randomId();
  const { answer, takenOver = false } = await take(context, key, holder);
  if (answer) return { result: JSON.parse(answer).result, isRepeat: true };

  const item = requestKey(key.id);
  // A key that is left running only makes a repeat wait, so the caller's answer does not depend on this write.
  const leave = (write: () => Promise<unknown>): void =>
    later.add(() => write().catch((error) => log.warn("an idempotency key could not be updated", { error })));
  try {
    const result = await run({ key: key.attemptId, again: takenOver, relays: 0 });
    const set = { state: "accepted", answer: JSON.stringify(key.keepsResult ? { result } : {}) };
    leave(async () => {
      const until = clock.now() + REMEMBERED_FOR_MS;
      if (key.caller && set.answer.includes(JSON.stringify(baseOf(key.caller))))
        await noteBelonging(table, key.caller, { kind: "request", name: key.id }, until);
      await table.update(item, { set }, [key.scope ? is("scope", key.scope) : ["fingerprint", "present"]]);
    });
    return { result, isRepeat: false };
  } catch (error) {
    const stillHeld = [is("holder", holder)];
    if (takenOver || !didNothing(error))
      leave(() => table.update(item, { set: { state: "unfinished" } }, stillHeld));
    else leave(() => table.delete(item, stillHeld));
    throw error;
  }
}

function didNothing(error: unknown): boolean {
  return error instanceof ApexError && !(error instanceof PartlyDone) && error.reason !== "unavailable";
}

/** Gives the item once it has an answer, or once `holder` may run with it. */
async function take({ table, clock }: ApexContext, key: RequestKey, holder: string): Promise<UsedKey> {
  const { fingerprint, scope } = key;
  for (let poll = 0; ; poll++) {
    const now = clock.now();
    const running = { state: "running", holder, since: now };
    const used = await table.update<UsedKey>(requestKey(key.id), {
      setIfAbsent: { ...running, fingerprint, ...(scope && { scope }), ttl: ttlAt(now + REMEMBERED_FOR_MS) },
    });
    if (used?.scope && scope && used.scope !== scope) {
      await table.delete(requestKey(key.id), [is("scope", used.scope)]);
      continue;
    }
    if (used?.fingerprint !== fingerprint)
      throw new ApexError(555, "this Idempotency-Key has been used for a different message");
    if (used.answer || used.holder === holder) return used;
    if (used.state === "running" && now < used.since + OVER_AFTER_MS && poll < PATIENCE.polls) {
      await clock.sleep(PATIENCE.ms);
      continue;
    }
    const taken = await table.update<UsedKey>(requestKey(key.id), { set: { ...running, takenOver: true } }, [
      is("holder", used.holder),
    ]);
    if (taken) return taken;
  }
}
