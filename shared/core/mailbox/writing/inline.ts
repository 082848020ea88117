/** The calls that go with storing an entry inline, and with dropping it. `../inline.ts` has the transitions. */

import { SLOW_ALARM_MS } from "../../limits.ts";
import { all } from "../../runtime/context.ts";
import { type Transition, together } from "../../transition.ts";
import type { Entry } from "../bundle.ts";
import { membersOf } from "../group.ts";
import { dropSpentInline, recallInline, storeInline } from "../inline.ts";
import { apply, type Mailbox } from "../mailbox.ts";
import { handOver } from "../reading/handover.ts";
import { pump } from "../reading/pump.ts";
import type { Inline, MailboxRecord } from "../record.ts";
import { ensureAlarm } from "../upkeep/timers.ts";
import { chargeSender } from "./allowance.ts";
import type { HoldRequest } from "./hold.ts";
import { rememberStored } from "./repeats.ts";

/** An entry that an earlier release stored without its mark gets the mark before it leaves the record. */
async function markIfOwed(mailbox: Mailbox, inline: Inline | undefined): Promise<void> {
  if (inline?.unmarked) await rememberStored(mailbox, [inline.entry.id], "last");
}

/**
 * A client that names its instance reconnects by itself, and is then sent what a dead socket has swallowed. The
 * alarm has little left to do for it, so one that is minutes away will do, and serves several messages.
 */
function alarmFor(mailbox: Mailbox, record: MailboxRecord, entries: readonly Entry[]): Promise<Transition> {
  const isTimed = entries.some(({ expiresAt }) => expiresAt !== undefined);
  const recovers = membersOf(record).every(({ instance }) => instance !== undefined);
  return ensureAlarm(mailbox, record, recovers && !isTimed ? SLOW_ALARM_MS : undefined);
}

/** Stores the one entry and posts it. Gives the record afterwards, or nothing if it had changed. */
export async function placeInline(
  mailbox: Mailbox,
  before: MailboxRecord,
  request: HoldRequest,
): Promise<MailboxRecord | "over-allowance" | undefined> {
  const { context, lane } = mailbox;
  const { name, entries, remember } = request;
  const arming = alarmFor(mailbox, before, entries);
  const charging = chargeSender(mailbox, before, request, true);
  await all<unknown>([arming, charging, markIfOwed(mailbox, before[lane].inline)]);
  if (!(await charging)) return "over-allowance";

  const now = context.clock.now();
  const generation = before.generation ?? context.randomId();
  const storing = storeInline(context.settings, before, { lane, entries, now, name, generation });
  const record = await apply(mailbox, together(storing, await arming));
  if (!record) return undefined;
  const ids = entries.map(({ id }) => id);
  context.log.debug("stored", { mailbox: mailbox.id, ids });

  const posted = await handOver(mailbox, before, entries, now);
  // The sender need not wait for the mark, since a repeat that comes sooner finds the entry in the record.
  if (remember) context.later.add(() => rememberStored(mailbox, ids, remember));
  if (posted === "sent") return record;
  await apply(mailbox, await ensureAlarm(mailbox, record));
  if (posted === "busy") context.later.add(() => pump(mailbox));
  return { ...record, [lane]: { ...record[lane], behind: true } };
}

/**
 * For a repeat of the inline entry whose first try has left no mark. That try may have died before its post, so an
 * entry that is still out is handed out again. Gives the record afterwards, or nothing if it had changed.
 */
export async function repeatInline(
  mailbox: Mailbox,
  before: MailboxRecord,
  inline: Inline,
): Promise<MailboxRecord | undefined> {
  if (!before[mailbox.lane].out.has(inline.entry.id)) return before;
  const recalling = together(recallInline(mailbox.lane, inline), await ensureAlarm(mailbox, before));
  const record = await apply(mailbox, recalling);
  if (record) mailbox.context.later.add(() => pump(mailbox));
  return record;
}

/** Empties a lane that `holdsOnlySpentInline`, without a lease. False if the record had changed. */
export async function dropInline(mailbox: Mailbox, record: MailboxRecord): Promise<boolean> {
  const { context, lane } = mailbox;
  await markIfOwed(mailbox, record[lane].inline);
  return (await apply(mailbox, dropSpentInline(context.settings, record, lane))) !== undefined;
}
