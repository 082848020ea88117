/** The relay's own timers. */

import type { TimerKind, Timers } from "../../core/runtime/deadlines.ts";
import { onCatchUpTimer } from "./kept-answers.ts";
import { isClosed } from "./reports/outcomes.ts";
import { onOutcomeTimer } from "./reports/reporting.ts";
import type { ApexContext } from "./service.ts";

const outcomeTimer: TimerKind<ApexContext> = { fire: onOutcomeTimer, isSpent: isClosed };

export const RELAY_TIMERS: Timers<ApexContext> = {
  deadline: outcomeTimer,
  delay: outcomeTimer,
  "catch-up": { fire: onCatchUpTimer },
};
