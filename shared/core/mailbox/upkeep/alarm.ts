/**
 * While a mailbox has storage, one alarm is always pending: within a minute of any activity, or a few after an
 * inline entry, and otherwise for the next sweep or for its removal. It finishes whatever a crash has left undone.
 */

import { DAY, HOUR, MINUTE } from "../../limits.ts";
import type { Settings } from "../../settings.ts";
import { holdsOnlySpentInline } from "../inline.ts";
import { mayBeQueued } from "../ledger.ts";
import { apply, type Mailbox, momentOf, readMailbox } from "../mailbox.ts";
import { cutIfUnanswered } from "../reading/pull.ts";
import { pump } from "../reading/pump.ts";
import { isRead, leaveMailbox } from "../reading/readers.ts";
import { LANES, type Lane, type LaneName, type MailboxRecord } from "../record.ts";
import {
  demandOf,
  hasUnanswered,
  isStocked,
  isSweepDue,
  isUnattended,
  laneState,
  readerState,
  replay,
  rest,
  ringAgain,
} from "../state.ts";
import type { RunEnd } from "../storage/lease.ts";
import { hasParked } from "../storage/parked.ts";
import { dropFormat1Charge } from "../writing/allowance.ts";
import { hold } from "../writing/hold.ts";
import { dropInline } from "../writing/inline.ts";
import { deleteStorage, retireMailbox } from "./retirement.ts";
import { sweep } from "./sweep.ts";
import { ALARM_SOON_MS, type AlarmTimer, armAlarm, type ResumeTimer } from "./timers.ts";

const REPLAY_AFTER_MS = MINUTE;
/** A sweep reads the whole shelf, so the larger that is, the longer the pause before the next. */
const SWEEP_BYTES_PER_MS = 20;
/** A sweep is due two days or more before SQS forgets, so this leaves the operator a day and a half. */
const SWEEP_OVERDUE_MS = 12 * HOUR;
const LOOK_FOR_READER_MS = 10 * MINUTE;
/** The alarm of a mailbox with storage rings at least this often, so that `stillStored` can renew what points to it. */
const LONGEST_REST_MS = 30 * DAY;

export async function onResumeTimer(
  handle: Mailbox,
  { lane = "main", job = "serve", attempt }: ResumeTimer,
): Promise<void> {
  const mailbox = { ...handle, lane };
  if (job === "attend") {
    const seen = await readMailbox(mailbox);
    const record = (await removeLapsedReader(mailbox, seen)) ? await readMailbox(mailbox) : seen;
    if (isUnattended(record)) await mailbox.outlet.unattended?.(mailbox, record);
  } else if (job === "serve") {
    await pump(mailbox, { kind: "serve" }, attempt);
  } else {
    await sweep(mailbox);
    await pump(mailbox, { kind: "tidy" });
  }
}

export async function onAlarm(mailbox: Mailbox, timer: AlarmTimer): Promise<void> {
  const record = await readMailbox(mailbox);
  if (timer.founding && timer.founding.generation !== record.generation)
    await dropFormat1Charge(mailbox.context, timer.founding);
  if (record.alarmAt !== timer.due) return;

  for (const lane of LANES) warnIfOverdue(mailbox, record[lane]);
  if (record.retired) await deleteStorage(mailbox, record.retired);
  if (record.generation) await mailbox.outlet.stillStored?.(mailbox, record);
  await removeDeadReader(mailbox, record);
  const hasSwept = LANES.some((lane) => isSweepDue(record[lane], mailbox.context.clock.now()));
  let isAllDone = true;
  for (const lane of LANES.filter((each) => record[each].reserved)) {
    if (!(await tend({ ...mailbox, lane }, record))) isAllDone = false;
  }
  await armNextAlarm(mailbox, timer, isAllDone, hasSwept);
}

function warnIfOverdue({ context, id }: Mailbox, lane: Lane): void {
  const dueAt = lane.sweep?.dueAt ?? lane.sweepAt ?? Infinity;
  if (!mayBeQueued(lane) || context.clock.now() - dueAt < SWEEP_OVERDUE_MS) return;
  context.metrics.count("OverdueSweeps", 1);
  context.log.warn("a sweep is overdue, and SQS forgets messages after 14 days", { mailbox: id, dueAt });
}

/** Nothing is posted to a pull reader that does not ask, so no failed post would show that it is gone. */
function awaitsPull({ reader, main }: MailboxRecord): boolean {
  return reader?.mode === "pull" && reader.api !== undefined && hasUnanswered(main);
}

/** False if there is no reader whose time has run out. */
async function removeLapsedReader(mailbox: Mailbox, { epoch, reader }: MailboxRecord): Promise<boolean> {
  if (!epoch || (reader?.until ?? Infinity) >= mailbox.context.clock.now()) return false;
  await leaveMailbox(mailbox, epoch, "quietly");
  return true;
}

async function removeDeadReader(mailbox: Mailbox, record: MailboxRecord): Promise<void> {
  await removeLapsedReader(mailbox, record);
  await cutIfUnanswered(mailbox, record);
  if (awaitsPull(record) && !(await isRead(mailbox, record))) await mailbox.outlet.lost(mailbox, record);
}

/** Does what is due in one lane. False if something remains to be done. */
async function tend(mailbox: Mailbox, record: MailboxRecord): Promise<boolean> {
  const now = mailbox.context.clock.now();
  const lane = record[mailbox.lane];
  if (holdsOnlySpentInline(lane)) return dropInline(mailbox, record);
  // A post can succeed on a dead socket, and a sender can die before its post.
  const isStalled =
    lane.out.size > 0 && now - (lane.activeAt ?? 0) >= REPLAY_AFTER_MS * 2 ** (lane.replays ?? 0);
  if (isStalled && readerState(record) === "receiving")
    await apply(mailbox, replay(record, mailbox.lane, momentOf(mailbox)));

  const needsSweep = isSweepDue(lane, now);
  const swept = !needsSweep || (await runPastGaps(mailbox, () => sweep(mailbox)));
  if (!needsSweep && isAtRest(record, mailbox.lane)) return true;
  const tidied = await runPastGaps(mailbox, async () => (await pump(mailbox, { kind: "tidy" })).end);
  return swept && tidied;
}

/** Whether a pump would find nothing to do: the lane is empty, or its backlog is in the queue, waiting for a reader. */
function isAtRest(record: MailboxRecord, name: LaneName): boolean {
  const lane = record[name];
  if (lane.lease || lane.starved || lane.done.size + lane.deferred.size > 0) return false;
  return laneState(lane) === "empty" || (laneState(lane) === "behind" && mayBeQueued(lane) && !record.reader);
}

/** Runs `work`, and helps it past numbers that were reserved and never sent. True if it finished at once. */
async function runPastGaps(mailbox: Mailbox, work: () => Promise<RunEnd>): Promise<boolean> {
  const end = await work();
  if (end !== "starved" && end !== "held") return end === "finished";
  const record = await readMailbox(mailbox);
  // `starved` is read from the record too, since senders at a full mailbox may hold the lease at every alarm.
  if (end === "starved" || record[mailbox.lane].starved) {
    // An empty bundle goes in behind whatever was really sent, and lets the ledger write off the rest.
    await hold(mailbox, record, { name: record.name ?? "", entries: [], overQuota: true });
    await work();
  }
  return false;
}

function isBusy(settings: Settings, record: MailboxRecord): boolean {
  const reader = readerState(record);
  if (record.retired || record.answering !== undefined || (record.reader && !record.reader.api)) return true;
  return LANES.some((name) => {
    const lane = record[name];
    if (lane.lease || lane.starved || lane.sweep || (reader === "receiving" && lane.out.size > 0))
      return true;
    if (lane.inline && lane.done.has(lane.inline.entry.id)) return true;
    return lane.behind ? demandOf(settings, record, name) > 0 : mayBeQueued(lane);
  });
}

/** When a mailbox that is not busy next has to be looked at, or nothing if its storage can go now. */
async function nextLook(
  mailbox: Mailbox,
  record: MailboxRecord,
  hasSwept: boolean,
): Promise<number | undefined> {
  const { table, clock, settings } = mailbox.context;
  const now = clock.now();
  const stocked = LANES.map((lane) => record[lane]).filter(isStocked);
  if (stocked.length > 0) {
    const sweepOf = ({ sweepAt = now + LONGEST_REST_MS, bytes }: Lane): number =>
      Math.max(sweepAt, now + ALARM_SOON_MS + (hasSwept ? Math.round(bytes / SWEEP_BYTES_PER_MS) : 0));
    return Math.min(...stocked.map(sweepOf));
  }
  if (record.discarded) return undefined;
  const activeAt = Math.max(...LANES.map((lane) => record[lane].activeAt ?? 0));
  const idleAt = Math.max(activeAt + settings.idleMailboxMs, record.keepUntil ?? 0);
  if (now < idleAt) return idleAt;
  return (await hasParked(table, mailbox.id)) ? now + LONGEST_REST_MS : undefined;
}

/** When the mailbox's reader, or its lack of one, has to be looked at again. */
async function nextReaderCheck(mailbox: Mailbox, record: MailboxRecord): Promise<number> {
  if (isUnattended(record)) return (await mailbox.outlet.unattended?.(mailbox, record)) ?? Infinity;
  if (!awaitsPull(record)) return Infinity;
  return Math.min(mailbox.context.clock.now() + LOOK_FOR_READER_MS, record.reader?.until ?? Infinity);
}

async function armNextAlarm(
  mailbox: Mailbox,
  timer: AlarmTimer,
  isAllDone: boolean,
  hasSwept: boolean,
): Promise<void> {
  const { clock, settings } = mailbox.context;
  const record = await readMailbox(mailbox);
  if (record.alarmAt !== timer.due) return;
  const readerCheckAt = await nextReaderCheck(mailbox, record);

  if (isAllDone && !isBusy(settings, record)) {
    const lookAt = await nextLook(mailbox, record, hasSwept);
    if (lookAt === undefined && (await retireMailbox(mailbox, record))) return;
    const latest = Math.min(readerCheckAt, clock.now() + LONGEST_REST_MS);
    if (lookAt !== undefined && (await restUntil(mailbox, record, Math.min(lookAt, latest)))) return;
  }
  const soon = clock.now() + ALARM_SOON_MS;
  await armAlarm(mailbox, soon);
  await apply(mailbox, ringAgain(record, soon));
}

/** Puts the next alarm off until `due`. False if that is too soon to matter, or the record has changed. */
async function restUntil(mailbox: Mailbox, record: MailboxRecord, due: number): Promise<boolean> {
  const soon = mailbox.context.clock.now() + ALARM_SOON_MS;
  if (due <= soon) return false;
  // If the timer of an earlier rest is still pending it is used again, which saves a schedule.
  const { restUntil: pending = 0 } = record;
  const canGoBack = soon < pending && pending <= due;
  if (!canGoBack) await armAlarm(mailbox, due, true);
  return (await apply(mailbox, rest(record, canGoBack ? pending : due))) !== undefined;
}
