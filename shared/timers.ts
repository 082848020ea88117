/** The deadline function's entry. The protocols share one timer queue, so here their timers are put together. */

import { EVICTION_TIMERS } from "./apex/operations/eviction.ts";
import { endpointMailbox } from "./apex/relay/endpoints.ts";
import { reportUndelivered } from "./apex/relay/reports/reporting.ts";
import { RELAY_TIMERS } from "./apex/relay/timers.ts";
import { apexContext, SERVICES } from "./apex/services/index.ts";
import { onExpiryTimer } from "./core/connection/expiry.ts";
import { onRemainderTimer } from "./core/connection/remainder.ts";
import {
  MAILBOX_TIMERS,
  type Mailbox,
  type MailboxTimer,
  type UndeliveredTimer,
} from "./core/mailbox/index.ts";
import { OUTBOX, outbox } from "./core/mesh/outbox.ts";
import type { Ports } from "./core/ports.ts";
import { type Context, withContext } from "./core/runtime/context.ts";
import { type Crowding, type Timer, type TimerKind, type Timers, whenDue } from "./core/runtime/deadlines.ts";
import { wosContext } from "./wos/dispatcher.ts";
import { queueMailbox } from "./wos/queues/mailboxes.ts";
import { WOS_MAILBOX } from "./wos/queues/names.ts";
import { replyToSetAside } from "./wos/queues/set-aside.ts";
import { WOS_TIMERS } from "./wos/timers.ts";

type Registration = [type: string, kind: TimerKind<Context>];

/** `enter` makes what the timers' handlers take first. */
function registered<C>(timers: Timers<C>, enter: (context: Context, timer: never) => C): Registration[] {
  return Object.entries(timers).map(([type, kind]) => [
    type,
    { ...kind, fire: (context, timer) => kind.fire(enter(context, timer), timer) },
  ]);
}

function mailboxOf(context: Context, { mailbox: id }: MailboxTimer): Mailbox {
  if (id.startsWith(OUTBOX)) return outbox(context, id);
  return id.startsWith(WOS_MAILBOX)
    ? queueMailbox(wosContext(context), id)
    : endpointMailbox(apexContext(context), id);
}

function onUndeliveredTimer(context: Context, timer: UndeliveredTimer): Promise<void> {
  return timer.mailbox.startsWith(WOS_MAILBOX)
    ? replyToSetAside(wosContext(context), timer)
    : reportUndelivered(apexContext(context), timer);
}

const TIMERS = new Map<string, TimerKind<Context>>([
  ["expiry", { fire: onExpiryTimer }],
  ["remainder", { fire: onRemainderTimer }],
  ["undelivered", { fire: onUndeliveredTimer }],
  ...registered(MAILBOX_TIMERS, mailboxOf),
  ...registered(WOS_TIMERS, wosContext),
  ...registered({ ...RELAY_TIMERS, ...EVICTION_TIMERS }, apexContext),
  ...SERVICES.flatMap(({ timers = {} }) => registered(timers, apexContext)),
]);

export async function handleTimer(ports: Ports, body: string, crowding: Crowding = "alone"): Promise<void> {
  const isSpent = async (early: Timer): Promise<boolean> =>
    TIMERS.get(early.type)?.isSpent?.(ports, early as never) ?? false;
  const timer = await whenDue(ports, body, isSpent, crowding);
  if (!timer) return;
  const kind = TIMERS.get(timer.type);
  if (!kind) throw new Error(`the timer has an unknown type: ${JSON.stringify(timer.type)}`);
  await withContext(ports, (context) => kind.fire(context, timer as never));
}
