/** The one place that knows every kind of timer and mailbox, since the protocols share one timer queue. */

import { endpointMailbox } from "./apex/relay/endpoints.ts";
import { type CatchUpTimer, onCatchUpTimer } from "./apex/relay/kept-answers.ts";
import { route } from "./apex/relay/route.ts";
import { onPresenceTimer, type PresenceTimer } from "./apex/services/presence/timers.ts";
import { onTopicTimer, type TopicTimer } from "./apex/services/pubsub/timers.ts";
import { isClosed, type OutcomeTimer } from "./apex/services/report/outcomes.ts";
import { onOutcomeTimer, reportUndelivered } from "./apex/services/report/reporting.ts";
import { type EvictionTimer, onEvictionTimer } from "./apex/socket/eviction.ts";
import { onRemainderTimer, type RemainderTimer } from "./core/connection/remainder.ts";
import { type ExpiryTimer, onExpiryTimer } from "./core/identity/expiry.ts";
import {
  MAILBOX_TIMERS,
  type Mailbox,
  type MailboxTimer,
  type UndeliveredTimer,
} from "./core/mailbox/index.ts";
import { OUTBOX, outbox } from "./core/mesh/outbox.ts";
import type { Ports } from "./core/ports.ts";
import { type Context, withContext } from "./core/runtime/context.ts";
import { type Crowding, whenDue } from "./core/runtime/deadlines.ts";
import {
  type ConnectionTimer,
  expireSetup,
  onConnectionTimer,
  type SetupCall,
} from "./wos/connections/lifecycle.ts";
import { wosContext } from "./wos/dispatcher.ts";
import { expireFileCall } from "./wos/files/files.ts";
import { queueMailbox } from "./wos/queues/mailboxes.ts";
import { WOS_MAILBOX } from "./wos/queues/names.ts";
import { replyToSetAside } from "./wos/queues/set-aside.ts";
import { endSearch, type SearchCall } from "./wos/search/engine.ts";
import { type CallTimer, onCallTimer } from "./wos/socket/calls.ts";

type SocketTimer = ExpiryTimer | RemainderTimer | CatchUpTimer | PresenceTimer;
type AnyTimer =
  | TopicTimer
  | MailboxTimer
  | UndeliveredTimer
  | OutcomeTimer
  | EvictionTimer
  | CallTimer
  | ConnectionTimer
  | SocketTimer;

function mailboxWith(context: Context, id: string): Mailbox {
  if (id.startsWith(OUTBOX)) return outbox(context, id);
  return id.startsWith(WOS_MAILBOX) ? queueMailbox(wosContext(context), id) : endpointMailbox(context, id);
}

export async function handleTimer(ports: Ports, body: string, crowding: Crowding = "alone"): Promise<void> {
  const timer = await whenDue<AnyTimer>(
    ports,
    body,
    async (early) => (early.type === "deadline" || early.type === "delay") && isClosed(ports, early),
    crowding,
  );
  if (timer) await withContext(ports, (context) => fire(context, timer));
}

function fire(context: Context, timer: AnyTimer): Promise<void> {
  const wos = wosContext(context);
  switch (timer.type) {
    case "alarm":
      return MAILBOX_TIMERS.alarm(mailboxWith(context, timer.mailbox), timer);
    case "nudge":
      return MAILBOX_TIMERS.nudge(mailboxWith(context, timer.mailbox), timer);
    case "retry":
      return MAILBOX_TIMERS.retry(mailboxWith(context, timer.mailbox), timer);
    case "purge":
      return MAILBOX_TIMERS.purge(mailboxWith(context, timer.mailbox), timer);
    case "delete-parked":
      return MAILBOX_TIMERS["delete-parked"](mailboxWith(context, timer.mailbox), timer);
    case "undelivered":
      return timer.mailbox.startsWith(WOS_MAILBOX)
        ? replyToSetAside(wos, timer)
        : reportUndelivered(context, timer);
    case "wait":
      return MAILBOX_TIMERS.wait(mailboxWith(context, timer.mailbox), timer);
    case "expiry":
      return onExpiryTimer(context, timer);
    case "remainder":
      return onRemainderTimer(context, timer);
    case "eviction":
      return onEvictionTimer(endpointMailbox(context, timer.mailbox), timer);
    case "catch-up":
      return onCatchUpTimer(endpointMailbox(context, timer.mailbox), timer);
    case "presence-check":
    case "presence-duration":
    case "presence-repeat":
    case "presence-list":
      return onPresenceTimer(context, route, timer);
    case "connection":
      return onConnectionTimer(wos, timer);
    case "setup":
      return onCallTimer<SetupCall>(context, timer, (call) => expireSetup(wos, timer.node, call));
    case "search":
      return onCallTimer<SearchCall>(context, timer, (call) => endSearch(wos, call));
    case "file":
      return onCallTimer(context, timer, (call) => expireFileCall(wos, call));
    case "topic-settle":
    case "topic-roster":
    case "topic-lapse":
    case "topic-review":
    case "topic-removal":
      return onTopicTimer(context, route, timer);
    case "delay":
    case "deadline":
      return onOutcomeTimer(context, timer);
    default:
      throw new Error(`the timer has an unknown type: ${JSON.stringify((timer as { type: unknown }).type)}`);
  }
}
