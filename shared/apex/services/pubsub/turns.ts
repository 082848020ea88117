/**
 * Publishers that meet at the end of a log take turns, in the order of asking. A turn is only a time at which to
 * try: the conditional write still decides, so a turn that is overrun or never used harms nobody.
 */

import { AGAIN, retryOnConflict } from "../../../core/runtime/context.ts";
import { atMost } from "../../../core/table.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type Topic, topicKey } from "./topic.ts";

/** A turn has to hold a read of the log's end and a write. */
const CALLS_PER_TURN = 2;
/** A cold instance's first call says little about its next. */
const TURN_MS = { least: 10, most: 400 };

export function isContended({ clock }: ApexContext, { turnsUntil = 0 }: Topic): boolean {
  return clock.now() < turnsUntil;
}

/** `callMs` is how long the caller's latest call to the table took. Throws if its turn would come too late. */
export async function awaitTurn(context: ApexContext, topic: Topic, callMs: number): Promise<void> {
  const { table, clock, workUntil } = context;
  const turnMs = Math.min(Math.max(CALLS_PER_TURN * callMs, TURN_MS.least), TURN_MS.most);
  const key = topicKey(topic.name);
  const startsAt = await retryOnConflict<number>(context, "the topic's turns", async () => {
    const now = clock.now();
    const queued = await table.update<Topic>(key, { add: { turnsUntil: turnMs } }, [
      ["turnsUntil", ">", now],
      ["turnsUntil", "<=", workUntil],
    ]);
    if (queued) return (queued.turnsUntil ?? 0) - turnMs;
    const first = await table.update<Topic>(key, { set: { turnsUntil: clock.now() + 2 * turnMs } }, [
      ["incarnation", "present"],
      atMost("turnsUntil", clock.now()),
    ]);
    if (first) return now;
    const { turnsUntil = 0 } = (await table.get<Topic>(key)) ?? {};
    if (turnsUntil > workUntil) throw new Error("too many others are publishing to the topic");
    return turnsUntil === 0 ? now : AGAIN;
  });
  if (clock.now() < startsAt) await clock.sleep(startsAt - clock.now());
}
