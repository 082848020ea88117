/** Scenes of a mailbox that its timers have yet to tend. `../upkeep.test.ts` takes them up. */

import { MINUTE } from "../../../shared/core/limits.ts";
import { data, HOLD } from "../../support/apex-xml.ts";
import type { Relay } from "../relay.ts";
import { attached, BARNEY, dieAfterWriting, FRED, held, putOff } from "./stage.ts";

export const UPKEEP_SCENES = {
  /** The alarm of barney's idle mailbox gave up its storage, and died before it had deleted the queue. */
  async retired(relay: Relay) {
    const fred = await attached(relay, FRED);
    await fred.request(data({ from: FRED, to: [BARNEY], content: "<n>1</n>", options: [HOLD] }));
    const barney = await attached(relay, BARNEY);
    await barney.read();
    await barney.leave();
    await relay.advance(30 * MINUTE);
    const pending = [...relay.timers];
    await dieAfterWriting(relay, "retired", () => relay.advance(60 * MINUTE));
    // SQS hands out again the timer of a handler that has died.
    relay.timers.push(...pending.filter((timer) => !relay.timers.includes(timer)));
  },

  /** A message waits in barney's queue, and his mailbox's alarm is not due until the sweep. */
  async resting(relay: Relay) {
    await (await attached(relay, FRED)).request(held(BARNEY, 1));
    await relay.advance(5 * MINUTE);
  },

  /** Barney has just said "not now" to a message. */
  async paused(relay: Relay) {
    const [fred, barney] = [await attached(relay, FRED), await attached(relay, BARNEY)];
    await fred.request(held(BARNEY, 1));
    await putOff(barney);
  },
};
