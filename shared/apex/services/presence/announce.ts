/** Telling subscribers of an entry that has changed (RFC 3343 section 4.2, step 6.3). */

import {
  type Broadcast,
  fanOut,
  type KeyRange,
  readSmall,
  serveRange,
} from "../../../core/audience/fan-out.ts";
import { keepAllowed, unexpired } from "../../../core/audience/subscriptions.ts";
import { chargedTo, unmetered } from "../../../core/identity/meter.ts";
import { SECOND } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { is } from "../../../core/table.ts";
import { baseOf, domainOf } from "../../../core/values/address.ts";
import { groupBy } from "../../../core/values/lists.ts";
import { formatPublish } from "../../codec/presence.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type PresenceNotice, sendNotices } from "./notices.ts";
import { entryOf, type PresenceRecord, presenceKey, readPresence, subjectOf } from "./record.ts";
import { type Following, keyOf, prefixOf } from "./subscriptions.ts";
import { dropAbandoned, presenceEnding } from "./watchers.ts";

const BASE64URL = "-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";
const FIRST_PAUSE_MS = 2 * SECOND;

/** The fan-out function tells a range of an endpoint's subscribers of its entry, as that is by then. */
export interface PresenceFanOut extends KeyRange {
  readonly type: "presence";
  readonly subject: string;
}

/**
 * A subscription in the RFC's form outlasts its socket, so its client does not ask again after being closed as slow.
 * This timer sends it the latest entry once it is back. It also repeats an update that a peer's outbox refused.
 */
export interface RepeatTimer extends Timer {
  readonly type: "presence-repeat";
  readonly subject: string;
  /** Their sort keys. */
  readonly subscriptions: readonly string[];
  readonly pause: number;
}

function broadcastOf(context: ApexContext, record: PresenceRecord): Broadcast<Following> {
  return {
    audience: { pk: record.pk, prefix: prefixOf("subscribe"), alphabet: BASE64URL },
    event: { type: "presence", subject: subjectOf(record) } satisfies PresenceFanOut,
    send: (subscriptions) => tell(context, record, subscriptions),
  };
}

/** Until `announceAt` is cleared, a timer stands ready to announce the entry again. */
export async function announce(context: ApexContext, record: PresenceRecord): Promise<void> {
  // A subscriber's request may be the one to find a change, and must not pay for telling all the others.
  const payer = context.meter?.payer;
  const isOwn = payer?.kind === "admin" || baseOf(payer?.name ?? "") === baseOf(record.publisher ?? "");
  const charged = isOwn ? context : unmetered(context);
  const broadcast = broadcastOf(charged, record);
  const small = await readSmall<Following>(context, broadcast.audience);
  const untold = small?.filter(({ sk }) => sk > (record.announcedThrough ?? ""));
  await fanOut(charged, broadcast, untold);
  await context.table.update(keyOf(record), { set: { announceAt: undefined, announcedThrough: undefined } }, [
    is("lastUpdate", record.lastUpdate),
  ]);
}

export async function onPresenceFanOut(context: ApexContext, event: PresenceFanOut): Promise<void> {
  const record = await readPresence(context.table, event.subject);
  await serveRange(context, broadcastOf(context, record), event);
}

export async function onRepeatTimer(context: ApexContext, timer: RepeatTimer): Promise<void> {
  const { subject, subscriptions, pause } = timer;
  const record = await readPresence(context.table, subject);
  const found = await context.table.getMany<Following>(subscriptions.map((sk) => presenceKey(subject, sk)));
  const remaining = found.flatMap((each) => each ?? []);
  await tell(context, record, unexpired(context, remaining), pause);
}

/** The publisher pays for one notice to each user of this domain, and a user for his further subscriptions. */
async function sendOnAccounts(
  context: ApexContext,
  notices: readonly PresenceNotice[],
): ReturnType<typeof sendNotices> {
  const byUser = groupBy(notices, ({ to }) => baseOf(to.subscriber));
  const further = [...byUser].filter(
    ([user, own]) => own.length > 1 && domainOf(user) === context.settings.domain,
  );
  const theirs = new Set(further.flatMap(([, own]) => own.slice(1)));
  const missed: Awaited<ReturnType<typeof sendNotices>> = { gone: [], busy: [] };
  const send = async (charged: ApexContext, some: readonly PresenceNotice[]): Promise<void> => {
    const { gone, busy } = await sendNotices(charged, some);
    missed.gone.push(...gone);
    missed.busy.push(...busy);
  };
  await all([
    send(
      context,
      notices.filter((notice) => !theirs.has(notice)),
    ),
    ...further.map(([name, own]) =>
      chargedTo(context, { kind: "endpoint", name }, (counted) =>
        send({ ...context, ...counted }, own.slice(1)),
      ),
    ),
  ]);
  return missed;
}

/** `paused` is how long a repeat has waited. Each waits twice as long as the last, while the subscription lasts. */
async function tell(
  context: ApexContext,
  record: PresenceRecord,
  subscriptions: Following[],
  paused?: number,
): Promise<void> {
  const { clock, metrics } = context;
  if (!record.publisher) return;
  const entry = entryOf(record.publisher, record);
  const allowed = await keepAllowed(presenceEnding(context), subscriptions);
  const notices = allowed.map((to) => ({ to, xml: formatPublish(to.transID, clock.now(), entry) }));
  const { gone, busy } = await sendOnAccounts(context, notices);
  metrics.count("PresenceUpdates", notices.length - gone.length - busy.length);

  const pause = paused ? 2 * paused : FIRST_PAUSE_MS;
  const due = clock.now() + pause;
  const notYetBack = paused ? gone.filter(({ client }) => !client) : [];
  const owed = [...busy, ...notYetBack].flatMap(({ sk, until }) => (due < until ? sk : []));
  const timer = { type: "presence-repeat", due, rough: true, pause, subject: subjectOf(record) } as const;
  if (owed.length > 0) await arm<RepeatTimer>(context, { ...timer, subscriptions: owed });
  await dropAbandoned(context, gone);
}
