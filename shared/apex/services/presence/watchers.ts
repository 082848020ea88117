/** Ending subscriptions, and telling watchers who subscribes (RFC 3343 sections 4.5 and 4.6). */

import {
  type Ending,
  expire,
  keepAllowed,
  readSubscriptions,
  unexpired,
} from "../../../core/audience/subscriptions.ts";
import { SECOND } from "../../../core/limits.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import type { Status } from "../../codec/types.ts";
import { element, escapeDiagnostic } from "../../codec/xml.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { decide, toTake } from "../../rights/decide.ts";
import { readGuardedEndpoint } from "../../rights/entries.ts";
import { sendNotices } from "./notices.ts";
import { presenceKey } from "./record.ts";
import {
  type DurationTimer,
  type Following,
  keyOf,
  prefixOf,
  remove,
  removePointer,
} from "./subscriptions.ts";

type Action = "subscribe" | "terminate";
type Subscriber = Pick<Following, "subscriber" | "duration">;

/** The rest of the subscribers that a new watch is told of. */
export interface ListTimer extends Timer {
  readonly type: "presence-list";
  readonly watch: Following;
  readonly after: string;
}

function formatNotify({ transID }: Following, action: Action, { subscriber, duration }: Subscriber): string {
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
  const { pk } = presenceKey(mailboxIdOf(publisher));
  const watches = await readSubscriptions<Following>(context, { pk, prefix: prefixOf("watch") });
  const allowed = await keepAllowed(presenceEnding(context), unexpired(context, watches));
  const notices = allowed.flatMap((to) =>
    subscribers.map((each) => ({ to, xml: formatNotify(to, action, each) })),
  );
  await dropAbandoned(context, (await sendNotices(context, notices)).gone);
}

/** One page of the present subscribers, as `notify` elements. A timer brings the next. */
export async function listSubscribers(
  context: ApexContext,
  watch: Following,
  from?: string,
): Promise<string[]> {
  const { table, clock, settings } = context;
  const range = { pk: watch.pk, prefix: prefixOf("subscribe"), limit: settings.tuning.pageItems };
  const { items, after } = await table.query<Following>({ ...range, after: from });
  const due = clock.now() + SECOND;
  if (after) await arm<ListTimer>(context, { type: "presence-list", due, rough: true, watch, after });
  return unexpired(context, items).map((each) => formatNotify(watch, "subscribe", each));
}

export async function onListTimer(context: ApexContext, { watch, after }: ListTimer): Promise<void> {
  const hasEnded = watch.duration > 0 && (await context.table.get<Following>(keyOf(watch)))?.id !== watch.id;
  if (hasEnded || (await keepAllowed(presenceEnding(context), [watch])).length === 0) return;
  const notices = (await listSubscribers(context, watch, after)).map((xml) => ({ to: watch, xml }));
  await sendNotices(context, notices);
}

/** For the subscriptions or watches of one publisher. A last notice gives no reason when the duration is over. */
export function presenceEnding(context: ApexContext): Ending<Following, Partial<Status>> {
  return {
    async refusals(subscriptions) {
      const { guarded } = await readGuardedEndpoint(context.table, subscriptions[0]?.publisher ?? "");
      return subscriptions.map(({ subscriber, kind }) =>
        decide(context.settings, { address: subscriber }, toTake(`presence:${kind}`, guarded)),
      );
    },
    sendLastNotice(to, { code, text = "" }) {
      const xml = element("terminate", { transID: to.transID, code }, escapeDiagnostic(text));
      return sendNotices(context, [{ to, xml }]);
    },
    remove: (subscription) => endAll(context, [subscription]),
  };
}

/** Removes some of one publisher's subscriptions or watches. Its watchers hear of it afterwards. */
export async function endAll(context: ApexContext, subscriptions: readonly Following[]): Promise<void> {
  const wereThere = await all(subscriptions.map((each) => remove(context.table, each)));
  const ended = subscriptions.filter(({ kind }, index) => wereThere[index] && kind === "subscribe");
  const [first] = ended;
  if (first) context.later.add(() => notifyWatchers(context, first.publisher, "terminate", ended));
}

/** A subscription for one client ends when that client is gone. One for an endpoint lasts on, as in the RFC. */
export function dropAbandoned(context: ApexContext, gone: readonly Following[]): Promise<void> {
  const abandoned = gone.filter(({ client }) => client !== undefined);
  return endAll(context, abandoned);
}

export async function onDurationTimer(context: ApexContext, timer: DurationTimer): Promise<void> {
  await expire(context, presenceEnding(context), timer.target, {});
  // A crash may have left the pointer without its subscription.
  await removePointer(context.table, timer);
}
