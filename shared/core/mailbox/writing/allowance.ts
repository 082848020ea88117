/**
 * Limits the unread data that one payer has in all mailboxes together. Storing data adds to the payer's tally, and
 * leaves a charge item that names the mailbox. Reading data subtracts nothing. Instead, when the tally passes the limit,
 * an audit reads the records of the charged mailboxes and resets the tally to what is really unread.
 */

import { keyKind } from "../../keys.ts";
import { DAY, OVER_AFTER_MS } from "../../limits.ts";
import type { Context } from "../../runtime/context.ts";
import { endOfRun } from "../../runtime/jobs.ts";
import type { Settings } from "../../settings.ts";
import { is, type Key, type Stored, ttlAt } from "../../table.ts";
import { baseOf } from "../../values/address.ts";
import { sum } from "../../values/lists.ts";
import { bytesOf, type Entry } from "../bundle.ts";
import { type Mailbox, readRecords } from "../mailbox.ts";
import { isWithin, NO_LOAD, plus } from "../quota.ts";
import { LANES, type Load, type MailboxRecord, type Retired } from "../record.ts";
import { hasUnanswered } from "../state.ts";
import type { HoldRequest } from "./hold.ts";

/** A user has two allowances: for what it has sent, and for the replies that functions have sent to it. */
export type Account = "sent" | "replies";

interface Payer {
  readonly name: string;
  readonly account: Account;
}

/** Data that has lain unread this long, with nothing added to it, may stop counting. */
const CHARGE_MS = 400 * DAY;
/** Bytes are charged in steps that double from the first to the largest, so most messages cost no write. */
const FIRST_STEP_BYTES = 16 * 1024;
const LARGEST_STEP_BYTES = 1024 * 1024;
const POLL_MS = 50;
const NOT_ERASED = ["pk", "present"] as const;

interface Charge extends Stored {
  /** The tags under which the mailbox's record has this payer's data. One payer may stand for many senders. */
  readonly senders: ReadonlySet<string>;
  /** The latest charge: when it was made, for how much, and how many bundles the mailbox had had by then. */
  readonly at: number;
  readonly bytes: number;
  readonly reserved: number;
}

/** An audit that has come as far as the charge `after`. */
interface AuditProgress {
  readonly after?: string;
  /** The tally when the audit began. */
  readonly opening: Load;
  readonly found: Load;
}

/** A payer's running total. `count` is a number of mailboxes. */
interface Tally extends Stored, Partial<Load> {
  /** Only one audit runs at a time. The running one has until this time. */
  readonly auditUntil?: number;
  /** The earliest time for the next audit. The more charges there are, the longer the pause. */
  readonly auditAfter?: number;
  readonly progress?: AuditProgress;
}

/** Reading data writes nothing here, so what an erased payer has left in mailboxes never brings these back. */
export const payerKey = keyKind("sender#* *", { erasedUnder: (user) => user });
const CHARGE_KEYS = {
  sent: keyKind("sender#* claim#*", {
    erased: "with the payer",
    stays: "400 days, as a digest in others' charges",
  }),
  replies: keyKind("sender#* reply#*", { erased: "with the payer" }),
};

/** Without `mailbox` its sort key is the prefix of all the account's charges. */
function chargeKey({ name, account }: Payer, mailbox = ""): Key {
  return CHARGE_KEYS[account](name, mailbox);
}

function tallyKey({ name, account }: Payer): Key {
  return payerKey(name, account === "sent" ? "unread" : "unread-replies");
}

function roundedUp(bytes: number): number {
  if (bytes <= 0) return 0;
  if (bytes > LARGEST_STEP_BYTES) return Math.ceil(bytes / LARGEST_STEP_BYTES) * LARGEST_STEP_BYTES;
  return Math.max(FIRST_STEP_BYTES, 2 ** Math.ceil(Math.log2(bytes)));
}

function reservedIn(record: MailboxRecord): number {
  return sum(LANES, (lane) => record[lane].reserved ?? 0);
}

function bytesFrom(record: MailboxRecord, senders: Iterable<string>): number {
  const sections = [...LANES.map((lane) => record[lane]).filter(hasUnanswered), record.parked];
  return sum(senders, (sender) => sum(sections, ({ shares }) => shares.get(sender)?.bytes ?? 0));
}

/** Data does not count as unread while another user is attached to the mailbox and has been handed all of it. */
function isBeingRead(record: MailboxRecord, payer: Payer): boolean {
  const isCaughtUp = !LANES.some((lane) => record[lane].behind) && record.parked.count === 0;
  return record.reader !== undefined && isCaughtUp && baseOf(record.name ?? "") !== payer.name;
}

/** The bytes to charge for adding `entries`. Nothing if an earlier charge covers them, or nobody need pay. */
function chargeFor(record: MailboxRecord, entries: readonly Entry[], isDirect: boolean): number | undefined {
  const before = bytesFrom(record, [entries[0]?.sender ?? ""]);
  const after = roundedUp(before + bytesOf(entries));
  const isFirstUnread = !record.reader && !LANES.some((lane) => hasUnanswered(record[lane]));
  if (!record.generation || isFirstUnread) return after;
  if (isDirect || after === roundedUp(Math.max(1, before))) return undefined;
  return after - roundedUp(before);
}

function isAllowed(
  { mailboxesPerSender, bytesPerSender }: Settings,
  tally: Partial<Tally> | undefined,
): boolean {
  const { count = 0, bytes = 0 } = tally?.progress?.found ?? tally ?? {};
  return isWithin({ count, bytes }, { count: mailboxesPerSender, bytes: bytesPerSender });
}

function needsAudit(settings: Settings, tally: Tally | undefined): boolean {
  return !isAllowed(settings, { ...tally, progress: undefined });
}

/** Gives the charge as it was before, and the tally afterwards. */
async function recordCharge(
  { context: { table, clock }, id }: Mailbox,
  record: MailboxRecord,
  { payer, sender, bytes }: { payer: Payer; sender: string; bytes: number },
): Promise<{ earlier?: Partial<Charge>; tally?: Tally }> {
  const ttl = ttlAt(clock.now() + CHARGE_MS);
  const earlier = await table.exchange<Partial<Charge> & Stored>(chargeKey(payer, id), {
    set: { at: clock.now(), bytes, reserved: reservedIn(record), ttl },
    include: { senders: [sender] },
  });
  const tally = await table.update<Tally>(tallyKey(payer), { add: { count: 1, bytes }, set: { ttl } });
  return { earlier, tally };
}

/** Charges the request's payer, if it has one. False if that would take the payer past its allowance. */
export async function chargeSender(
  mailbox: Mailbox,
  record: MailboxRecord,
  { payer: name, account = "sent", entries, overQuota }: HoldRequest,
  isDirect: boolean,
): Promise<boolean> {
  const bytes = name === undefined ? undefined : chargeFor(record, entries, isDirect);
  if (name === undefined || bytes === undefined) return true;
  const payer = { name, account };
  const { context, id } = mailbox;
  const { table, clock, settings } = context;
  const bill = { payer, sender: entries[0]?.sender ?? "", bytes };
  // What goes straight to its reader is never refused, so it need not wait for its charge.
  if (isDirect && isBeingRead(record, payer)) {
    context.later.add(() => recordCharge(mailbox, record, bill));
    return true;
  }
  const { earlier, tally } = await recordCharge(mailbox, record, bill);
  if (overQuota || isBeingRead(record, payer) || !needsAudit(settings, tally)) return true;
  if (isAllowed(settings, await audited(context, payer, tally))) return true;

  // The charge is undone, or an audit would count the refused data as about to be stored.
  const [key, ttl] = [chargeKey(payer, id), ttlAt(clock.now() + CHARGE_MS)];
  if (earlier?.senders) await table.update(key, { set: { at: 0, ttl } }, [NOT_ERASED]);
  else await table.delete(key);
  const add = { count: earlier?.senders ? 0 : -1, bytes: -bytes };
  await table.update(tallyKey(payer), { add, set: { ttl } }, [NOT_ERASED]);
  return false;
}

/** Whether the payer is within its allowance. It is asked before accepting data that is charged only later. */
export async function hasAllowance(context: Context, name: string): Promise<boolean> {
  const payer: Payer = { name, account: "sent" };
  const tally = await context.table.get<Tally>(tallyKey(payer));
  return (
    !needsAudit(context.settings, tally) || isAllowed(context.settings, await audited(context, payer, tally))
  );
}

/** Completes the sentence "SENDER …". */
export function describeAllowance({ mailboxesPerSender, bytesPerSender }: Settings): string {
  return `has too much unread: ${mailboxesPerSender} mailboxes or ${bytesPerSender} bytes in all are the limit`;
}

/** Runs an audit, or waits for one that is running, and gives the tally afterwards. */
async function audited(context: Context, payer: Payer, known: Tally | undefined): Promise<Tally | undefined> {
  const { table, clock } = context;
  const key = tallyKey(payer);
  let tally = known;
  const until = Math.min(clock.now() + 2 * context.settings.tuning.runMs, context.workUntil);
  while (tally && clock.now() < until) {
    const { auditUntil, auditAfter = 0 } = tally;
    if (clock.now() < (auditUntil ?? 0)) {
      await clock.sleep(POLL_MS);
    } else if (clock.now() < auditAfter || tally.auditAfter !== known?.auditAfter) {
      break;
    } else {
      const set = { auditUntil: endOfRun(context) };
      const begun = await table.update<Tally>(key, { set }, [is("auditUntil", auditUntil), NOT_ERASED]);
      if (begun) return audit(context, payer, begun);
    }
    tally = await table.get<Tally>(key);
  }
  return tally;
}

/** Goes through the charges for as long as one run may take. The tally is corrected when the last is reached. */
async function audit(context: Context, payer: Payer, tally: Tally): Promise<Tally | undefined> {
  const { table, clock } = context;
  const { count = 0, bytes = 0, auditUntil = 0 } = tally;
  let progress: AuditProgress = tally.progress ?? { opening: { count, bytes }, found: NO_LOAD };
  do progress = await auditPage(context, payer, progress);
  while (progress.after !== undefined && clock.now() < auditUntil);

  const { after, opening, found } = progress;
  // Charges that were made meanwhile stay on top of what was found.
  const change =
    after === undefined
      ? {
          set: { auditUntil: undefined, auditAfter: clock.now() + found.count, progress: undefined },
          add: { count: found.count - opening.count, bytes: found.bytes - opening.bytes },
        }
      : { set: { auditUntil: undefined, auditAfter: clock.now(), progress } };
  const key = tallyKey(payer);
  return (await table.update<Tally>(key, change, [is("auditUntil", auditUntil)])) ?? table.get<Tally>(key);
}

async function auditPage(context: Context, payer: Payer, progress: AuditProgress): Promise<AuditProgress> {
  const { table, clock, settings } = context;
  const { pk, sk: prefix } = chargeKey(payer);
  const range = {
    pk,
    prefix,
    after: progress.after,
    limit: settings.tuning.pageItems,
  };
  const { items: charges, after } = await table.query<Charge>(range);
  const records = await readRecords(
    table,
    charges.map(({ sk }) => sk.slice(prefix.length)),
  );

  let { found } = progress;
  const spent: Key[] = [];
  for (const [index, charge] of charges.entries()) {
    const record = records[index] as MailboxRecord;
    const isOnItsWay = clock.now() < charge.at + OVER_AFTER_MS && reservedIn(record) <= charge.reserved;
    const bytes = roundedUp(bytesFrom(record, charge.senders ?? [])) + (isOnItsWay ? charge.bytes : 0);
    if (bytes === 0) spent.push({ pk: charge.pk, sk: charge.sk });
    else if (!isBeingRead(record, payer)) found = plus(found, { count: 1, bytes });
  }
  if (spent.length > 0) await table.writeMany([], spent);
  return { ...progress, after, found };
}

/** Format 1 charged a sender for a mailbox's storage, with an item that has to go when the storage does. */
export async function dropFormat1Charge({ table }: Context, { sender, generation }: Retired): Promise<void> {
  if (sender !== undefined) await table.delete(payerKey(sender, `founded#${generation}`));
}
