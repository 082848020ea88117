/** Telling subscribers of an entry that has changed, a page at a time (RFC 3343 section 4.2, step 6.3). */

import { once } from "../../../core/connection/patience.ts";
import { MINUTE, SECOND } from "../../../core/limits.ts";
import { AT_ONCE, arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { endOfRun } from "../../../core/runtime/jobs.ts";
import { is } from "../../../core/table.ts";
import { formatPublish } from "../../codec/presence.ts";
import type { ApexContext } from "../../relay/service.ts";
import { sendNotices } from "./notices.ts";
import { armCheck, entryOf, type PresenceRecord, presenceKey, readPresence, subjectOf } from "./record.ts";
import { prefixOf, type Subscription } from "./subscriptions.ts";
import { dropAbandoned, stillAllowed } from "./watchers.ts";

const FIRST_PAUSE_MS = 2 * SECOND;
const LONGEST_PAUSE_MS = MINUTE;

/** Subscribers who could not take an entry get it again, as it is by then, so that the others need not wait. */
export interface RepeatTimer extends Timer {
  readonly type: "presence-repeat";
  readonly subject: string;
  /** Their sort keys. */
  readonly subscriptions: readonly string[];
  readonly pause: number;
}

/**
 * Whoever caused the change tells the first page, and timers tell the rest, so that a crowd of subscribers does not
 * use up the publisher's rate. It stops when a later change has begun an announcement of its own.
 */
export async function announce(context: ApexContext, record: PresenceRecord): Promise<void> {
  const { table, clock, settings } = context;
  const subject = subjectOf(record);
  const range = { pk: record.pk, prefix: prefixOf("subscribe"), limit: settings.tuning.pageItems };
  const isStillOurs = [is("lastUpdate", record.lastUpdate), is("announceAt", record.announceAt)];
  let { announcedThrough } = record;
  const until = announcedThrough === undefined ? AT_ONCE : endOfRun(context);
  for (;;) {
    const page = await table.query<Subscription>({ ...range, after: announcedThrough });
    await tell(context, record, page.items, FIRST_PAUSE_MS);
    announcedThrough = page.after;

    const isDone = announcedThrough === undefined;
    const handsOver = !isDone && clock.now() >= until;
    const announceAt = isDone ? undefined : handsOver ? AT_ONCE : record.announceAt;
    const saved = await table.update(
      presenceKey(subject),
      { set: { announcedThrough, announceAt } },
      isStillOurs,
    );
    if (handsOver) return armCheck(context, subject, AT_ONCE);
    if (isDone || !saved) return;
  }
}

async function tell(
  context: ApexContext,
  record: PresenceRecord,
  subscriptions: readonly Subscription[],
  pause: number,
): Promise<void> {
  const { clock, metrics } = context;
  const { publisher = "" } = record;
  const current = subscriptions.filter(({ until }) => clock.now() < until);
  const entry = entryOf(publisher, record);
  const notices = (await stillAllowed(context, publisher, current)).map((to) => ({
    to,
    xml: formatPublish(to.transID, clock.now(), entry),
  }));
  const { gone, busy } = await sendNotices(context, notices, once);
  metrics.count("PresenceUpdates", notices.length - gone.length - busy.length);
  if (busy.length > 0)
    await arm<RepeatTimer>(context, {
      ...{ type: "presence-repeat", due: clock.now() + pause, rough: true, pause },
      subject: subjectOf(record),
      subscriptions: busy.map(({ sk }) => sk),
    });
  await dropAbandoned(context, gone);
}

export async function onRepeatTimer(context: ApexContext, timer: RepeatTimer): Promise<void> {
  const { table } = context;
  const record = await readPresence(table, timer.subject);
  if (!record.publisher) return;
  const found = await table.getMany<Subscription>(
    timer.subscriptions.map((sk) => presenceKey(timer.subject, sk)),
  );
  const pause = Math.min(2 * timer.pause, LONGEST_PAUSE_MS);
  await tell(
    context,
    record,
    found.flatMap((each) => each ?? []),
    pause,
  );
}
