/** Subscribe, watch and terminate (RFC 3343 sections 4.2, 4.3 and 4.5). Each gives its answers. */

import { DAY } from "../../../core/limits.ts";
import {
  isShared,
  type MailboxRecord,
  mailboxKey,
  membersOf,
  recordFrom,
} from "../../../core/mailbox/index.ts";
import { all, type Context } from "../../../core/runtime/context.ts";
import { ttlAt } from "../../../core/table.ts";
import { ApexError } from "../../codec/error.ts";
import { type Follow, formatPublish } from "../../codec/presence.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import { reply } from "../exchange.ts";
import type { Route, Visit } from "../service.ts";
import { settle } from "./entry.ts";
import { countFor, requireRoom, type Tally } from "./limits.ts";
import { entryOf, type PresenceRecord, presenceKey, subjectOf } from "./record.ts";
import { readPublisher, readSubject } from "./subject.ts";
import {
  endOf,
  follow,
  LONGEST_MS,
  type Pointer,
  pointerKey,
  removePointer,
  type Subscription,
  store,
  subscriberKey,
  subscriptionKey,
} from "./subscriptions.ts";
import { endAll, listSubscribers, notifyWatchers } from "./watchers.ts";

interface Request {
  readonly wanted: Subscription;
  /** The operation that it takes the place of. */
  readonly previous?: Subscription;
  readonly record: PresenceRecord;
  readonly tally?: Tally;
}

export async function subscribe(
  context: Context,
  visit: Visit,
  originator: string,
  operation: Follow,
): Promise<string[]> {
  const { route } = visit;
  const request = await admit(context, visit, originator, operation);
  const { wanted, previous } = request;

  // The entry catches up before the subscription exists, or the subscriber would be told of that as a change.
  const settled = await settle(context, route, request.record);
  let record = await begin(context, route, { ...request, record: settled });
  const needsTimer = record.online && (record.checkAt ?? 0) <= context.clock.now();
  if (wanted.duration > 0 && (needsTimer || record.moves !== settled.moves || !isShownAsSeen(record)))
    record = await settle(context, route, record);

  // Steps 6.2 and 6.1.
  const isRenewal = operation.independent && previous !== undefined;
  if (!isRenewal) tellWatchers(context, route, record, wanted);
  return [formatPublish(wanted.transID, context.clock.now(), entryOf(wanted.publisher, record))];
}

/** False for an entry that is offline although its endpoint has been attached since. */
function isShownAsSeen({ online, lastSeen, seenAt }: PresenceRecord): boolean {
  return online || lastSeen === seenAt;
}

export function tellWatchers(
  context: Context,
  route: Route,
  { watchesUntil = 0 }: PresenceRecord,
  subscription: Pick<Subscription, "publisher" | "subscriber" | "duration">,
): void {
  if (context.clock.now() < watchesUntil)
    context.later.add(() =>
      notifyWatchers(context, route, subscription.publisher, "subscribe", [subscription]),
    );
}

export async function watch(
  context: Context,
  visit: Visit,
  originator: string,
  operation: Follow,
): Promise<string[]> {
  const request = await admit(context, visit, originator, operation);
  await begin(context, visit.route, request);
  // Steps 6.1 and 6.2.
  return [reply(operation.transID, 250), ...(await listSubscribers(context, request.wanted))];
}

export async function terminate(
  context: Context,
  { route, socket }: Visit,
  originator: string,
  transID: number,
): Promise<string[]> {
  const keys = [socket?.connection ?? "", ""].map((tab) => pointerKey(originator, tab, transID));
  const [tabs, endpoints] = await context.table.getMany<Pointer>(keys);
  const subscription = (await follow(context, tabs)) ?? (await follow(context, endpoints));
  if (!subscription)
    throw new ApexError(550, `transID ${transID} names no subscription or watch of ${originator}`);
  await endAll(context, route, [subscription]);
  return [reply(transID, 250)];
}

/**
 * Steps 1 to 5, in one round trip. The tabs of a shared endpoint know nothing of each other, so each counts as an
 * originator of its own. Only the read shows whether this is one, so it fetches the items for both cases.
 */
async function admit(
  context: Context,
  { socket }: Visit,
  subscriber: string,
  operation: Follow,
): Promise<Request> {
  const { type: kind, transID, duration, independent } = operation;
  const publisher = readPublisher(context, operation.publisher);
  const keysFor = (tab: string) =>
    [
      subscriptionKey(mailboxIdOf(publisher), kind, subscriber, independent ? `#${transID}` : tab),
      pointerKey(subscriber, tab, transID),
    ] as const;
  const connection = socket?.connection ?? "";
  const ownKey = mailboxKey(mailboxIdOf(subscriber));
  const { record, items } = await readSubject(context, subscriber, kind, publisher, [
    ...[ownKey, subscriberKey(subscriber)],
    ...keysFor(""),
    ...(independent ? [] : keysFor(connection)),
  ]);
  const [own = ownKey, tally, ...candidates] = items;
  const mailbox = recordFrom(own);
  const isTab = socket !== undefined && !independent && isShared(mailbox);
  const [key, pointer] = keysFor(isTab ? connection : "");
  const [stored, taken] = candidates.slice(isTab ? 2 : 0) as [Subscription?, Pointer?];

  // Step 5. The operation that step 4 ends no longer has its transID.
  const isElsewhere = taken && (taken.target.pk !== key.pk || taken.target.sk !== key.sk);
  if (isElsewhere && (await follow(context, taken)))
    throw new ApexError(
      555,
      `transID ${transID} is in use for another subscription or watch of ${subscriber}`,
    );

  const now = context.clock.now();
  const client = socket && (isTab || independent) ? clientOf(mailbox, connection, independent) : undefined;
  const wanted: Subscription = {
    ...{ ...key, id: context.randomId(), kind, publisher, subscriber, client },
    ...{ transID, duration, until: endOf(duration, now), pointer },
  };
  return { wanted, previous: stored && now < stored.until ? stored : undefined, record, tally };
}

/** What is still on its way from a socket that has been replaced must not displace its successor's subscription. */
function clientOf(mailbox: MailboxRecord, connection: string, followsInstance: boolean): string {
  const member = membersOf(mailbox).find((each) => each.connection === connection);
  if (!member) throw new ApexError(537, "this connection is no longer attached as the originator");
  return (followsInstance && member.instance?.id) || connection;
}

/** Steps 4 and 6.3. Gives the record as it was once any further change would be announced to the newcomer. */
async function begin(
  context: Context,
  route: Route,
  { wanted, previous, record, tally }: Request,
): Promise<PresenceRecord> {
  const { table, clock } = context;
  if (wanted.duration === 0) {
    if (previous) await endAll(context, route, [previous]);
    return record;
  }
  const added = previous ? 0 : 1;
  if (added) await requireRoom(context, wanted, record, tally);
  const latest = clock.now() + LONGEST_MS;
  await all<unknown>([
    store(context, wanted),
    (added || (tally?.ttl ?? 0) < ttlAt(latest)) && countFor(context, wanted.subscriber, added),
    previous && previous.pointer.sk !== wanted.pointer.sk && removePointer(table, previous),
  ]);

  const kept = {
    publisher: wanted.publisher,
    ...((record.ttl ?? 0) < ttlAt(latest) && { ttl: ttlAt(latest + DAY) }),
  };
  const change =
    wanted.kind === "watch"
      ? { set: { ...kept, watchesUntil: latest } }
      : { set: { ...kept, subscribed: wanted.id }, add: { subscriptions: added } };
  return (await table.update<PresenceRecord>(presenceKey(subjectOf(record)), change)) ?? record;
}
