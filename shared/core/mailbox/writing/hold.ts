/** Putting entries into a lane: reserve a place, send to the queue, and tell the reader. */

import { AGAIN, all, retryOnConflict } from "../../runtime/context.ts";
import type { Settings } from "../../settings.ts";
import { together } from "../../transition.ts";
import { digest } from "../../values/digest.ts";
import { bytesOf, type Entry, encodeBundle } from "../bundle.ts";
import { fitsInline } from "../inline.ts";
import { apply, type Mailbox, queueName, readMailbox } from "../mailbox.ts";
import { ceilingFor, hasRoom, isWithin, loadOf, mostOutBefore, NO_LOAD, plus } from "../quota.ts";
import { handOver } from "../reading/handover.ts";
import { pump } from "../reading/pump.ts";
import type { LaneName, MailboxRecord } from "../record.ts";
import {
  demandOf,
  endTransfer,
  isSweepDue,
  isUnattended,
  markTransferable,
  type Reservation,
  readerState,
  reserve,
} from "../state.ts";
import { auditParked } from "../storage/parked.ts";
import { sweep } from "../upkeep/sweep.ts";
import { ensureAlarm } from "../upkeep/timers.ts";
import { type Account, chargeSender } from "./allowance.ts";
import { placeInline, repeatInline } from "./inline.ts";
import { becomesHeld, rememberStored } from "./repeats.ts";

/** After this many lost races the entries are left to the pump, whose conditions are fewer. */
const DIRECT_TRIES = 3;
/** How long a sender who found no room waits for someone else's pump to make some. */
const RECLAIM = { polls: 20, ms: 100 };

type Path = Reservation["path"] | "inline";

export interface HoldRequest {
  /** Whose mailbox it is. */
  readonly name: string;
  /** They share one `sender`, one `expiresAt` and one `turn`. */
  readonly entries: readonly Entry[];
  /** Whose allowance they count against while they are unread, if anyone's. */
  readonly payer?: string;
  /** Which of the payer's allowances that is. The default is `sent`. */
  readonly account?: Account;
  /** For entries that were promised earlier, and so are never refused. */
  readonly overQuota?: boolean;
  /** An earlier try may have stored these. */
  readonly retry?: boolean;
  /** Which marks to write for a sender who may try again. See `rememberStored`. */
  readonly remember?: "last" | "each";
  /** The entry may be stored inline, where it is visible at once, so `prepare` is not run. */
  readonly inline?: boolean;
  /** Post nothing until the caller has been answered. */
  readonly postLater?: boolean;
  /** Another mailbox's reader could take these instead. It becomes the record's `transferableAt`. */
  readonly transferableAt?: number;
  /** Runs when there is a place for the entries, before the reader can see them. */
  prepare?(generation: string, count: number): Promise<void>;
}

export interface Held {
  readonly result: "held" | "full" | "over-allowance";
  /** How many of the entries, from the first, were stored. */
  readonly count: number;
  /** The record as last seen, which the caller can pass to its next `hold`. */
  readonly record: MailboxRecord;
}

/** `known` is a recent reading of the record. Stores as many entries as fit, and those cannot be lost. */
export function hold(mailbox: Mailbox, known: MailboxRecord, whole: HoldRequest): Promise<Held> {
  const { context, lane } = mailbox;
  const { settings } = context;
  const failed: Path[] = [];
  return retryOnConflict<Held>(context, "the mailbox", async (attempt) => {
    let before = attempt === 0 ? known : await readMailbox(mailbox);
    if (await isHeldByEarlierTry(mailbox, before, whole))
      return { result: "held", count: whole.entries.length, record: before };
    const { inline } = before[lane];
    if (inline && inline.entry.id === whole.entries[0]?.id) {
      const record = await repeatInline(mailbox, before, inline);
      return record ? holdOthers(mailbox, record, whole) : AGAIN;
    }

    if (fitting(settings, before, lane, whole).length < whole.entries.length)
      before = await reclaim(mailbox, before);
    const request = { ...whole, entries: fitting(settings, before, lane, whole) };
    const count = request.entries.length;
    const result = count < whole.entries.length ? "full" : "held";
    if (result === "full" && count === 0) return { result, count, record: before };

    const path = pathFor(settings, before, lane, request, failed);
    const record = await (path === "inline"
      ? placeInline(mailbox, before, request)
      : place(mailbox, before, request, path));
    if (record === "over-allowance") return { result: record, count: 0, record: before };
    if (record) return { result, count, record };
    failed.push(path);
    return AGAIN;
  });
}

/** For a request whose first entry has turned out to be stored. */
async function holdOthers(mailbox: Mailbox, record: MailboxRecord, whole: HoldRequest): Promise<Held> {
  if (whole.remember) await rememberStored(mailbox, idsOf(whole.entries.slice(0, 1)), whole.remember);
  const entries = whole.entries.slice(1);
  if (entries.length === 0) return { result: "held", count: 1, record };
  const others = await hold(mailbox, record, { ...whole, entries });
  return { ...others, count: others.count + 1 };
}

/** Frees the room of what has been answered or has expired, for a sender who found none. */
export async function reclaim(mailbox: Mailbox, record: MailboxRecord): Promise<MailboxRecord> {
  const { clock } = mailbox.context;
  const lane = record[mailbox.lane];
  const patiently = async (work: () => Promise<string>): Promise<void> => {
    for (let poll = 0; poll < RECLAIM.polls && (await work()) === "held"; poll++)
      await clock.sleep(RECLAIM.ms);
  };
  const hasExpired = isSweepDue(lane, clock.now());
  const hasAnswered = lane.done.size + lane.deferred.size > 0;
  const isParkedInTheWay = record.parked.count > 0 && record.parked.count >= lane.count;
  if (isParkedInTheWay) await auditParked(mailbox, record);
  if (hasExpired) await patiently(() => sweep(mailbox));
  if (hasExpired || hasAnswered) await patiently(async () => (await pump(mailbox, { kind: "tidy" })).end);
  return hasExpired || hasAnswered || isParkedInTheWay ? readMailbox(mailbox) : record;
}

/** Notes that nothing transferable is left, unless more has come since `record` was read. */
export async function finishTransfer(mailbox: Mailbox, record: MailboxRecord): Promise<void> {
  await apply(mailbox, endTransfer(record));
}

function idsOf(entries: readonly Entry[]): string[] {
  return entries.map(({ id }) => id);
}

function isAnyOut(record: MailboxRecord, lane: LaneName, { entries }: HoldRequest): boolean {
  return entries.some(({ id }) => record[lane].out.has(id));
}

/** An earlier try that has posted the entries may still be storing them, and is given time to finish. */
async function isHeldByEarlierTry(
  mailbox: Mailbox,
  record: MailboxRecord,
  request: HoldRequest,
): Promise<boolean> {
  const mayBeRunning =
    request.retry && readerState(record) === "receiving" && isAnyOut(record, mailbox.lane, request);
  return Boolean(mayBeRunning) && becomesHeld(mailbox, idsOf(request.entries));
}

/** As many of the entries, from the first, as there is room for. */
function fitting(
  settings: Settings,
  record: MailboxRecord,
  lane: LaneName,
  request: HoldRequest,
): readonly Entry[] {
  if (request.overQuota) return request.entries;
  let load = NO_LOAD;
  const firstUnfit = request.entries.findIndex((entry) => {
    load = plus(load, loadOf([entry]));
    return !hasRoom(settings, record, lane, entry.sender ?? "", load);
  });
  return firstUnfit < 0 ? request.entries : request.entries.slice(0, firstUnfit);
}

/**
 * A reader who has had everything else is sent the entries by the sender's handler, without a receive.
 * `failed` has the paths of the reservations that were refused so far.
 */
function pathFor(
  { tuning }: Settings,
  record: MailboxRecord,
  lane: LaneName,
  request: HoldRequest,
  failed: readonly Path[],
): Path {
  const { entries, retry, postLater } = request;
  const { behind, out, done, bytes } = record[lane];
  const reader = readerState(record);
  if (retry && reader === "receiving") return failed.length === 0 ? "first-repeat" : "repeat";
  // A write whose answer is lost is sent again, and can be refused because of its own first effect.
  if (failed.includes("direct") && reader === "receiving" && isAnyOut(record, lane, request)) return "repeat";
  if (behind || retry || postLater || entries.length === 0 || failed.length >= DIRECT_TRIES) return "queued";
  if (request.inline && fitsInline(record, lane, entries)) return "inline";
  // The record must stay small when answers come faster than the pump clears them.
  if (isAnyOut(record, lane, request) || done.size >= 2 * tuning.windowEntries) return "queued";
  if (reader === "waiting") return entries.length === 1 ? "direct" : "queued";
  const fitsWindow = isWithin({ count: out.size, bytes }, mostOutBefore(tuning, entries));
  return reader === "receiving" && fitsWindow ? "direct" : "queued";
}

/** Gives the record afterwards, or nothing if the reservation lost a race. */
async function place(
  mailbox: Mailbox,
  before: MailboxRecord,
  request: HoldRequest,
  path: Reservation["path"],
): Promise<MailboxRecord | "over-allowance" | undefined> {
  const { context, lane } = mailbox;
  const { settings } = context;
  const { name, entries, overQuota, transferableAt } = request;
  const arming = ensureAlarm(mailbox, before);
  const charging = chargeSender(mailbox, before, request, path === "direct");
  await all<unknown>([arming, charging]);
  if (!(await charging)) return "over-allowance";

  const now = context.clock.now();
  const ceiling = overQuota
    ? undefined
    : ceilingFor(settings, before[lane], entries[0]?.sender ?? "", loadOf(entries));
  const generation = before.generation ?? context.randomId();
  const reserving = reserve(settings, before, { lane, entries, now, name, generation, ceiling, path });
  const record = await apply(
    mailbox,
    together(reserving, await arming, transferableAt !== undefined && markTransferable(transferableAt)),
  );
  if (!record) return undefined;

  await request.prepare?.(record.generation ?? "", entries.length);
  // The post and the send to SQS run together. The sender waits for both, so its next entry cannot overtake.
  const [posted] = await all([
    path === "direct" ? handOver(mailbox, before, entries, now) : undefined,
    store(mailbox, record, entries, now),
  ]);
  // The mark is written after the post, because a repeat that finds it is confirmed without posting anything.
  if (request.remember) await rememberStored(mailbox, idsOf(entries), request.remember);

  const needsPump = path === "direct" ? posted === "busy" : isWorthPumping(settings, record, lane, now);
  if (needsPump) context.later.add(() => pump(mailbox));
  if (isUnattended(record)) context.later.add(async () => mailbox.outlet.unattended?.(mailbox, record));
  return posted === "busy" ? { ...record, [lane]: { ...record[lane], behind: true } } : record;
}

async function store(
  mailbox: Mailbox,
  record: MailboxRecord,
  entries: readonly Entry[],
  at: number,
): Promise<undefined> {
  const { context } = mailbox;
  const ids = idsOf(entries);
  await context.queues.send(
    queueName(mailbox, record.generation ?? ""),
    encodeBundle({ seq: record[mailbox.lane].reserved ?? 0, at, bytes: bytesOf(entries), entries }),
    digest(...(ids.length > 0 ? ids : [context.randomId()])),
  );
  context.log.debug("stored", { mailbox: mailbox.id, ids });
}

/** A full window may have expired entries in it, whose places the pump would free. */
function isWorthPumping(settings: Settings, record: MailboxRecord, lane: LaneName, now: number): boolean {
  if (demandOf(settings, record, lane) > 0) return true;
  return readerState(record) === "receiving" && isSweepDue(record[lane], now);
}
