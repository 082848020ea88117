/** Noting attachments as they begin and end, and finding out whether any is still there. */

import { holdingsOf } from "../../../core/connection/holdings.ts";
import { noteSubaddress } from "../../../core/identity/belongings.ts";
import { CONNECTION_LIFETIME_MS, DAY } from "../../../core/limits.ts";
import type { Member } from "../../../core/mailbox/index.ts";
import { all } from "../../../core/runtime/context.ts";
import { eachPage } from "../../../core/runtime/jobs.ts";
import { type Change, type Stored, ttlAt } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import { chunks } from "../../../core/values/lists.ts";
import { runInRequest } from "../../api/operation.ts";
import type { ApexContext } from "../../relay/service.ts";
import {
  type Attached,
  armCheck,
  GRACE_MS,
  KEPT_FOR_MS,
  type PresenceRecord,
  presenceKey,
  readPresence,
  subjectOf,
} from "./record.ts";

const SLOT = "attached:";
export const SUBADDRESS = "subaddress#";
/** How many sockets the gateway is asked about at once. */
const AT_A_TIME = 25;

interface Slot extends Attached {
  readonly epoch: string;
}

interface SubaddressItem extends Stored, Slot {}

export interface Arrival {
  readonly endpoint: string;
  readonly subject: string;
  /** The subject that `endpoint` is a subaddress of, if it is one. */
  readonly within?: string;
}

/** The newest comes first, since it is the most likely to be open. */
function slotsIn(record: PresenceRecord): Slot[] {
  return Object.entries(record)
    .filter(([attribute]) => attribute.startsWith(SLOT))
    .map(([attribute, attached]) => ({ ...(attached as Attached), epoch: attribute.slice(SLOT.length) }))
    .sort((one, other) => other.since - one.since);
}

function without(slots: readonly Slot[]): Record<string, undefined> {
  return Object.fromEntries(slots.map(({ epoch }) => [SLOT + epoch, undefined]));
}

function move(now: number, set: Change["set"]): Change {
  return { set: { ...set, seenAt: now, ttl: ttlAt(now + KEPT_FOR_MS) }, add: { moves: 1 } };
}

/** Lists a subaddress's record among its user's belongings. The entry outlasts the record, so erasing finds it. */
export function indexPresence({ table, clock }: ApexContext, endpoint: string): Promise<void> {
  return noteSubaddress(table, "presence", endpoint, clock.now() + KEPT_FOR_MS + 2 * DAY);
}

/** Notes the attachment for the endpoint and, for a subaddress, for its user. Gives their records from before. */
export async function noteAttached(
  context: ApexContext,
  { endpoint, subject, within }: Arrival,
  { connection, epoch }: Pick<Member, "connection" | "epoch">,
): Promise<PresenceRecord[]> {
  const { table, clock } = context;
  const now = clock.now();
  const attached: Attached = { connection, since: now };

  const noteOwn = async (): Promise<PresenceRecord | undefined> => {
    const key = presenceKey(subject);
    const attachedOn = Math.floor(now / DAY);
    const change = move(now, { publisher: endpoint, within, attachedOn, [SLOT + epoch]: attached });
    const before = (await table.exchange<PresenceRecord>(key, change)) ?? { ...key };
    if (before.attachedOn !== attachedOn) await indexPresence(context, endpoint);
    // An attachment whose `$disconnect` never came would otherwise stay until somebody asks for the entry.
    const outlived = slotsIn(before).filter(({ since }) => since + CONNECTION_LIFETIME_MS < now);
    if (outlived.length > 0) await table.update(key, { set: without(outlived) }, [["moves", "present"]]);
    return before;
  };
  const noteAbove = async (above: string): Promise<PresenceRecord | undefined> => {
    const key = presenceKey(above, SUBADDRESS + epoch);
    // If its `$disconnect` never comes, only this item tells whoever asks next how long it may have been there.
    await table.put<SubaddressItem>({ ...key, ...attached, epoch, ttl: ttlAt(now + KEPT_FOR_MS) });
    return table.exchange<PresenceRecord>(presenceKey(above), move(now, { publisher: baseOf(endpoint) }));
  };
  const records = await all([noteOwn(), within ? noteAbove(within) : undefined]);
  return records.flatMap((record) => record ?? []);
}

/** Ends the attachment of `epoch` and no other, so that a late `$disconnect` does nothing to a successor. */
export async function noteDetached(context: ApexContext, subject: string, epoch: string): Promise<void> {
  const { table } = context;
  const slot = SLOT + epoch;
  const record = await beginGrace(context, subject, { [slot]: undefined }, slot);
  // An earlier try may have removed the slot, and died before it removed the user's item for the subaddress.
  const { within } = record ?? (await readPresence(table, subject));
  if (within && (await table.delete(presenceKey(within, SUBADDRESS + epoch), [["pk", "present"]])))
    await beginGrace(context, within, {}, "moves");
}

/** If the handler dies before it has armed the timer, the regular check of an online endpoint stands in. */
async function beginGrace(
  context: ApexContext,
  subject: string,
  set: Change["set"],
  required: string,
): Promise<PresenceRecord | undefined> {
  const now = context.clock.now();
  const change = move(now, { ...set, leftAt: now });
  const record = await context.table.update<PresenceRecord>(presenceKey(subject), change, [
    [required, "present"],
  ]);
  // Any attachments that are left may have closed without a word, so the timer is armed in spite of them.
  if (record?.subscribed) await armCheck(context, subject, now + GRACE_MS);
  return record;
}

export interface Sighting {
  readonly isAttached: boolean;
  readonly leftAt?: number;
}

/**
 * Looks until it finds an attachment that is still there, and forgets those that it finds ended.
 * Nobody knows when they ended, so their grace begins now if `deservesGrace`, and is otherwise taken to be over.
 * It throws 451 if its time runs out, and the next look goes on from there.
 */
export async function lookForAttachment(
  context: ApexContext,
  record: PresenceRecord,
  deservesGrace: () => Promise<boolean>,
): Promise<Sighting> {
  const { table, clock, settings } = context;
  const key = presenceKey(subjectOf(record));
  let { leftAt } = record;
  const forget = async (slots: readonly Slot[]): Promise<void> => {
    const grace = (await deservesGrace()) && { leftAt: clock.now() };
    if (grace) leftAt = grace.leftAt;
    if (grace || slots.length > 0)
      await table.update(key, { set: { ...without(slots), ...grace } }, [["moves", "present"]]);
  };

  const own = await probe(context, slotsIn(record));
  await noteLastSeen(context, record, own.ended);
  if (own.ended.length > 0) await forget(own.ended);
  if (own.isAnyThere || record.within || record.moves === undefined)
    return { isAttached: own.isAnyThere, leftAt };

  const limit = Math.min(AT_A_TIME, settings.tuning.pageItems);
  let isAttached = false;
  const looking = eachPage<SubaddressItem>(
    context,
    { pk: key.pk, prefix: SUBADDRESS, limit },
    async ({ items }) => {
      const { isAnyThere, ended } = await probe(context, items);
      await noteLastSeen(context, record, ended);
      if (ended.length > 0) await forget([]).then(() => table.writeMany([], ended));
      isAttached = isAnyThere;
      return isAnyThere ? "stop" : undefined;
    },
  );
  await runInRequest(context, looking, "there are many ended attachments to forget");
  return { isAttached, leftAt };
}

/**
 * Messages write nothing here, so a socket that ended unseen may have sent one at any time until it was found gone,
 * or until the gateway's limit on its life. Counting this as a move makes whoever shows the entry read it again.
 */
async function noteLastSeen(
  { table, clock }: ApexContext,
  record: PresenceRecord,
  ended: readonly Slot[],
): Promise<void> {
  if (ended.length === 0) return;
  const seenAt = Math.min(clock.now(), Math.max(...ended.map(({ since }) => since)) + CONNECTION_LIFETIME_MS);
  await table.update(presenceKey(subjectOf(record)), { set: { seenAt }, add: { moves: 1 } }, [
    ["seenAt", "<=", seenAt],
  ]);
}

/**
 * The gateway knows whether the socket is open. The holding shows that the attachment has not been ended on it, since
 * a slow attach may be noted after its own eviction.
 */
async function isStillThere(context: ApexContext, { connection, epoch }: Slot): Promise<boolean> {
  const answers = await all([
    context.sockets.apex.isOpen(connection),
    holdingsOf(context, connection).then((holdings) => holdings.some((each) => each.epoch === epoch)),
  ]);
  return !answers.includes(false);
}

/** The first is asked about alone, since it is nearly always there. */
async function probe<T extends Slot>(
  context: ApexContext,
  candidates: readonly T[],
): Promise<{ isAnyThere: boolean; ended: T[] }> {
  const ended: T[] = [];
  for (const group of [candidates.slice(0, 1), ...chunks(candidates.slice(1), AT_A_TIME)]) {
    const areThere = await all(group.map((each) => isStillThere(context, each)));
    ended.push(...group.filter((_, index) => !areThere[index]));
    if (areThere.includes(true)) return { isAnyThere: true, ended };
  }
  return { isAnyThere: false, ended };
}
