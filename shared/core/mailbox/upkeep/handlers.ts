/** The timers that a mailbox arms and answers itself. An `UndeliveredTimer` is answered by the mailbox's protocol. */

import type { Mailbox } from "../mailbox.ts";
import { onWaitTimer, type WaitTimer } from "../reading/pull.ts";
import type { RetryTimer } from "../storage/parked.ts";
import { onAlarm, onResumeTimer } from "./alarm.ts";
import { type DeleteParkedTimer, type PurgeTimer, purgeLanes, purgeParked } from "./purge.ts";
import { onRetryTimer } from "./retries.ts";
import type { AlarmTimer, ResumeTimer } from "./timers.ts";

export type MailboxTimer = AlarmTimer | ResumeTimer | RetryTimer | WaitTimer | PurgeTimer | DeleteParkedTimer;

type Handler<T> = (mailbox: Mailbox, timer: T) => Promise<void>;

/** The handler for each type of timer. It takes the mailbox that the timer's `mailbox` names. */
export const MAILBOX_TIMERS: { readonly [T in MailboxTimer as T["type"]]: Handler<T> } = {
  alarm: onAlarm,
  nudge: onResumeTimer,
  retry: onRetryTimer,
  wait: onWaitTimer,
  purge: purgeLanes,
  "delete-parked": (mailbox, { entries }) => purgeParked(mailbox, entries),
};
