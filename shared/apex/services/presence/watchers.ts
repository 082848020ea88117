/** Ending subscriptions, and telling watchers who subscribes (RFC 3343 sections 4.5 and 4.6). */

import { patiently } from "../../../core/connection/patience.ts";
import { SECOND } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import type { Status } from "../../codec/types.ts";
import { element, escapeDiagnostic } from "../../codec/xml.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { decide, toTake } from "../../rights/decide.ts";
import { readGuardedEndpoint } from "../../rights/entries.ts";
import { inProgress } from "./limits.ts";
import { sendNotices } from "./notices.ts";
import { presenceKey } from "./record.ts";
import {
  type DurationTimer,
  keyOf,
  prefixOf,
  remove,
  removePointer,
  type Subscription,
} from "./subscriptions.ts";

type Action = "subscribe" | "terminate";
type Subscriber = Pick<Subscription, "subscriber" | "duration">;

/** The rest of the subscribers that a new watch is told of. */
export interface ListTimer extends Timer {
  readonly type: "presence-list";
  readonly watch: Subscription;
  readonly after: string;
}

function formatNotify(
  { transID }: Subscription,
  action: Action,
  { subscriber, duration }: Subscriber,
): string {
  return element("notify", {
    subscriber,
    transID,
    duration: action === "subscribe" ? duration : undefined,
    action,
  });
}

export async function notifyWatchers(
  context: ApexContext,
  publisher: string,
  action: Action,
  subscribers: readonly Subscriber[],
): Promise<void> {
  if (subscribers.length === 0) return;
  const { pk } = presenceKey(mailboxIdOf(publisher));
  const watches = await inProgress<Subscription>(context, { pk, prefix: prefixOf("watch") });
  const allowed = await stillAllowed(context, publisher, watches);
  const notices = allowed.flatMap((to) =>
    subscribers.map((each) => ({ to, xml: formatNotify(to, action, each) })),
  );
  const { gone } = await sendNotices(context, notices, patiently);
  await dropAbandoned(context, [...new Set(gone)]);
}

/** One page of the present subscribers, as `notify` elements. A timer brings the next. */
export async function listSubscribers(
  context: ApexContext,
  watch: Subscription,
  from?: string,
): Promise<string[]> {
  const { table, clock, settings } = context;
  const range = {
    pk: watch.pk,
    prefix: prefixOf("subscribe"),
    after: from,
    limit: settings.tuning.pageItems,
  };
  const { items, after } = await table.query<Subscription>(range);
  if (after !== undefined)
    await arm<ListTimer>(context, {
      type: "presence-list",
      due: clock.now() + SECOND,
      rough: true,
      watch,
      after,
    });
  return items
    .filter(({ until }) => clock.now() < until)
    .map((each) => formatNotify(watch, "subscribe", each));
}

export async function onListTimer(context: ApexContext, { watch, after }: ListTimer): Promise<void> {
  const hasEnded =
    watch.duration > 0 && (await context.table.get<Subscription>(keyOf(watch)))?.id !== watch.id;
  if (hasEnded || (await stillAllowed(context, watch.publisher, [watch])).length === 0) return;
  const notices = (await listSubscribers(context, watch, after)).map((xml) => ({ to: watch, xml }));
  await sendNotices(context, notices, patiently);
}

/** Ends those of one publisher's subscriptions or watches whose right has been taken away, and gives the others. */
export async function stillAllowed(
  context: ApexContext,
  publisher: string,
  subscriptions: readonly Subscription[],
): Promise<Subscription[]> {
  if (subscriptions.length === 0) return [];
  const { guarded } = await readGuardedEndpoint(context.table, publisher);
  const why = ({ subscriber, kind }: Subscription): Status | undefined =>
    decide(context.settings, { address: subscriber }, toTake(`presence:${kind}`, guarded));
  const denied = new Set(subscriptions.filter(why));
  await terminateAll(context, [...denied], why);
  return subscriptions.filter((each) => !denied.has(each));
}

/** The service ends them. They are told first, so that a crash leaves nobody listening in vain. */
export async function terminateAll(
  context: ApexContext,
  subscriptions: readonly Subscription[],
  why?: (subscription: Subscription) => Status | undefined,
): Promise<void> {
  const notices = subscriptions.map((to) => {
    const { code, text = "" } = why?.(to) ?? {};
    return { to, xml: element("terminate", { transID: to.transID, code }, escapeDiagnostic(text)) };
  });
  await sendNotices(context, notices, patiently);
  await endAll(context, subscriptions);
}

/** Removes some of one publisher's subscriptions or watches. Its watchers hear of it afterwards. */
export async function endAll(context: ApexContext, subscriptions: readonly Subscription[]): Promise<void> {
  const wereThere = await all(subscriptions.map((each) => remove(context.table, each)));
  const ended = subscriptions.filter(({ kind }, index) => wereThere[index] && kind === "subscribe");
  const [first] = ended;
  if (first) context.later.add(() => notifyWatchers(context, first.publisher, "terminate", ended));
}

/** Of those that were found not attached, an endpoint's own last on, as in the RFC, and one client's end. */
export function dropAbandoned(context: ApexContext, gone: readonly Subscription[]): Promise<void> {
  return endAll(
    context,
    gone.filter(({ client }) => client !== undefined),
  );
}

export async function onDurationTimer(context: ApexContext, timer: DurationTimer): Promise<void> {
  const subscription = await context.table.get<Subscription>(timer.target);
  if (subscription?.id === timer.id) await terminateAll(context, [subscription]);
  else await removePointer(context.table, timer);
}
