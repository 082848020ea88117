/** Telling the user's function, after a grace time, that held data waits for an endpoint where nobody is attached. */

import { keyKind } from "../../../core/keys.ts";
import { DAY, MINUTE } from "../../../core/limits.ts";
import {
  checkForReaderAt,
  hasUnanswered,
  largestShares,
  type Mailbox,
  type MailboxRecord,
  reclaim,
  senderTag,
} from "../../../core/mailbox/index.ts";
import type { Context } from "../../../core/runtime/context.ts";
import { is, type Stored, ttlAt } from "../../../core/table.ts";
import type { AwayEvent } from "../../codec/functions.ts";

const KEEP_MS = 45 * DAY;

/** How far a mailbox's owner has been told. */
interface AwayProgress extends Stored {
  /** The storage and the number of the last bundle that a call has covered. */
  readonly told?: string;
  /** When the next call is due, if the turn is still this one. Any attachment begins another. */
  readonly dueAt?: number;
  readonly turn?: string;
  /** Like `told`, for the bundle with which the grace time began. */
  readonly begunBy?: string;
}

interface SenderName extends Stored {
  readonly name: string;
}

export const senderNameKey = keyKind("sender#* name", { erasedUnder: senderTag });
export const awayKey = keyKind("mailbox#* away", { erased: "with its mailbox" });

/** A record knows its senders only by their tags. Each one's name is written once a day, and again after it is erased. */
export async function noteSender({ settings, clock, table }: Context, name: string): Promise<void> {
  if (!settings.awayHandler) return;
  const key = senderNameKey(senderTag(name));
  const neededUntil = clock.now() + Math.max(KEEP_MS, settings.maxHoldMs ?? 0);
  if (((await table.get<SenderName>(key))?.ttl ?? 0) >= ttlAt(neededUntil)) return;
  await table.put<SenderName>({ ...key, name, ttl: ttlAt(neededUntil + DAY) });
}

/** Gives the time to look again, if any. */
export async function tellOfAway(mailbox: Mailbox, record: MailboxRecord): Promise<number | undefined> {
  const { table, clock, launcher, settings } = mailbox.context;
  const { awayHandler } = settings;
  const { reserved } = record.main;
  const turn = `${record.generation} ${record.main.turn}`;
  if (!awayHandler || !hasUnanswered(record.main)) return undefined;
  const key = awayKey(mailbox.id);
  const progress = await table.get<AwayProgress>(key);
  const { told, dueAt } = progress ?? {};
  const covers = `${record.generation} ${reserved}`;
  if (told === covers) return undefined;

  const now = clock.now();
  const change = (set: Partial<AwayProgress>, from: number | undefined): Promise<unknown> =>
    table.update(key, { set: { ...set, ttl: ttlAt(now + KEEP_MS) } }, [is("dueAt", from)]);
  // A grace time that ended long ago was for data that has gone by itself, and does not count for newer data.
  const isLeftOver = now > (dueAt ?? Infinity) + MINUTE && progress?.begunBy !== covers;
  if (dueAt === undefined || progress?.turn !== turn || isLeftOver) {
    const due = now + awayHandler.graceMs;
    // If this dies before its timer is set, the alarm comes here again.
    if (await change({ dueAt: due, turn, begunBy: covers }, dueAt)) await checkForReaderAt(mailbox, due);
    return due;
  }
  if (now < dueAt) return dueAt;

  // Whoever moves the time on makes the call. If that fails, the time brings another try.
  const retryAt = now + MINUTE;
  if (!(await change({ dueAt: retryAt }, dueAt))) return retryAt;
  const event = await eventFor(mailbox, record);
  if (event.count > 0) await launcher.launch(awayHandler.functionArn, event, "httpUrl");
  await change({ dueAt: undefined, told: covers }, retryAt);
  return undefined;
}

async function eventFor(mailbox: Mailbox, known: MailboxRecord): Promise<Omit<AwayEvent, "httpUrl">> {
  const { table, settings } = mailbox.context;
  // What has been answered or has expired is counted until it is erased.
  const { name: endpoint = "", main } = await reclaim({ ...mailbox, lane: "main" }, known);
  const tags = [...largestShares(settings, main.shares).keys()];
  const names = tags.length > 0 ? await table.getMany<SenderName>(tags.map((tag) => senderNameKey(tag))) : [];
  return { endpoint, from: names.flatMap((each) => each?.name ?? []), count: main.count - main.done.size };
}
