/** The timers that a mailbox arms and answers itself. An `UndeliveredTimer` is answered by the mailbox's protocol. */

import type { Timers } from "../../runtime/deadlines.ts";
import type { Mailbox } from "../mailbox.ts";
import { onWaitTimer, type WaitTimer } from "../reading/pull.ts";
import type { RetryTimer } from "../storage/parked.ts";
import { onAlarm, onResumeTimer } from "./alarm.ts";
import { type DeleteParkedTimer, type PurgeTimer, purgeLanes, purgeParked } from "./purge.ts";
import { onRetryTimer } from "./retries.ts";
import type { AlarmTimer, ResumeTimer } from "./timers.ts";

export type MailboxTimer = AlarmTimer | ResumeTimer | RetryTimer | WaitTimer | PurgeTimer | DeleteParkedTimer;

/** Each takes the mailbox that its timer's `mailbox` names. */
export const MAILBOX_TIMERS: Timers<Mailbox> = {
  alarm: { fire: onAlarm },
  nudge: { fire: onResumeTimer },
  retry: { fire: onRetryTimer },
  wait: { fire: onWaitTimer },
  purge: { fire: purgeLanes },
  "delete-parked": { fire: (mailbox, { entries }: DeleteParkedTimer) => purgeParked(mailbox, entries) },
};
