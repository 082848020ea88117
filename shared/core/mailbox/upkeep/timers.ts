/** Arming the timers that finish a mailbox's work if an invocation dies or runs out of time. `alarm.ts` answers them. */

import { MINUTE, SECOND } from "../../limits.ts";
import { arm, encodeTimer, type Timer } from "../../runtime/deadlines.ts";
import type { Transition } from "../../transition.ts";
import type { Mailbox } from "../mailbox.ts";
import type { LaneName, MailboxRecord, Retired } from "../record.ts";
import { relyOnAlarm, setAlarm } from "../state.ts";

/** Longer than a handler lives, so that an alarm never rings before whoever armed it has recorded it. */
export const ALARM_SOON_MS = 45 * SECOND;
/** A pending alarm will do if it is no more than this later than a new one would be. */
const ALARM_LEEWAY_MS = 15 * SECOND;
/** An alarm this overdue has gone to the dead-letter queue. */
const ALARM_LOST_MS = 10 * MINUTE;
const MAX_RESUMPTIONS = 5;

export interface AlarmTimer extends Timer {
  readonly type: "alarm";
  readonly mailbox: string;
  /** Format 1's charge to a sender, which is to be withdrawn if the storage was not created after all. */
  readonly founding?: Retired;
}

/** What an invocation has left for the next: to serve the reader, to sweep, or to find a reader. */
export type ResumedWork = "serve" | "sweep" | "attend";

export interface ResumeTimer extends Timer {
  readonly type: "nudge";
  readonly mailbox: string;
  /** Format 1 has neither of these, and means serving the main lane. */
  readonly lane?: LaneName;
  readonly job?: ResumedWork;
  /** How many of these timers in a row have achieved nothing. */
  readonly attempt: number;
}

/** With `lax` it may ring a minute late, which is good enough for a mailbox at rest. */
export function armAlarm({ context, id }: Mailbox, due: number, lax?: true): Promise<void> {
  return arm<AlarmTimer>(context, { type: "alarm", mailbox: id, due, rough: true, lax });
}

/**
 * Arms an alarm for `ms` from now, unless one is pending by then. The caller makes the result part of its write, so
 * that no write happens without an alarm behind it. An SQS delay reaches far enough, and costs less than a schedule.
 */
export async function ensureAlarm(
  { context, id }: Mailbox,
  { alarmAt = Infinity }: MailboxRecord,
  ms = ALARM_SOON_MS,
): Promise<Transition> {
  const now = context.clock.now();
  const nearEnough = now + ms + ALARM_LEEWAY_MS;
  if (alarmAt <= nearEnough && alarmAt > now - ALARM_LOST_MS) return relyOnAlarm(nearEnough);
  const timer: AlarmTimer = { type: "alarm", mailbox: id, due: now + ms, rough: true };
  await context.scheduler.delay(encodeTimer(timer), ms / SECOND);
  return setAlarm(timer.due);
}

/** Arms a timer that resumes `job` shortly. The pauses double, and after a few fruitless tries the alarm takes over. */
export async function resumeLater(
  { context, id, lane }: Mailbox,
  job: ResumedWork,
  attempt = 0,
): Promise<void> {
  if (attempt >= MAX_RESUMPTIONS) return;
  const due = context.clock.now() + (SECOND / 2) * 2 ** attempt;
  await arm<ResumeTimer>(context, { type: "nudge", mailbox: id, lane, job, due, attempt: attempt + 1 });
}

/** Arms a timer that shortly calls the outlet's `unattended`, if the mailbox then has entries and no reader. */
export function checkForReaderSoon(mailbox: Mailbox): Promise<void> {
  return resumeLater(mailbox, "attend");
}

/** Like `checkForReaderSoon`, but at `due`. */
export function checkForReaderAt({ context, id: mailbox }: Mailbox, due: number): Promise<void> {
  return arm<ResumeTimer>(context, { type: "nudge", mailbox, job: "attend", due, attempt: 0, rough: true });
}
