/** Subscribe, watch and terminate (RFC 3343 sections 4.2, 4.3 and 4.5). */

import { DAY } from "../../../core/limits.ts";
import {
  isShared,
  type MailboxRecord,
  mailboxKey,
  membersOf,
  recordFrom,
} from "../../../core/mailbox/index.ts";
import { all, allOf } from "../../../core/runtime/context.ts";
import { writeWithinLimit } from "../../../core/runtime/counted-limit.ts";
import { type Key, ttlAt } from "../../../core/table.ts";
import { okReply } from "../../api/datagrams.ts";
import { type ApiOperation, type Call, callerAddress, operation } from "../../api/operation.ts";
import { ApexError } from "../../codec/error.ts";
import { type Follow, formatPublish, readPresenceOperation } from "../../codec/presence.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { demand, toTake } from "../../rights/decide.ts";
import { indexPresence } from "./attachments.ts";
import { refresh } from "./entry.ts";
import { countFor, refusalOf, type Tallies, type Tally } from "./limits.ts";
import { entryOf, type PresenceRecord, presenceKey, subjectOf } from "./record.ts";
import { readSubject, type Subject } from "./subject.ts";
import {
  endOf,
  type Following,
  follow,
  type Kind,
  LONGEST_MS,
  type Pointer,
  pointerKey,
  remove,
  removePointer,
  store,
  subscriberKey,
  subscriptionKey,
} from "./subscriptions.ts";
import { endAll, listSubscribers, notifyWatchers } from "./watchers.ts";

/** A subscribe or a watch that may begin. */
interface Admitted {
  readonly wanted: Following;
  /** The operation that it takes the place of. */
  readonly previous?: Following;
  readonly record: PresenceRecord;
  readonly tally?: Tally;
}

/** What subscribe and watch have in common: steps 1 to 3, in one round trip. */
function sharedSteps(kind: Kind): Omit<ApiOperation<Follow, Subject, readonly string[]>, "run" | "prepare"> {
  return {
    name: `presence:${kind}`,
    input: (root) => readPresenceOperation(root) as Follow,
    socket: { element: kind, answer: (elements) => elements },
    read: (call, request) =>
      readSubject(call.context, request.publisher, (publisher) => keysToRead(call, request, publisher)),
    needs: (_call, _request, { guarded }) => [toTake(`presence:${kind}`, guarded)],
    repeats: "once",
  };
}

export const subscribe = operation({
  ...sharedSteps("subscribe"),
  async run(call, asked, subject) {
    const { context } = call;
    const request = await admit(call, asked, subject);
    const { wanted, previous } = request;

    // The entry catches up before the subscription exists, or the subscriber would be told of that as a change.
    const refreshed = await refresh(context, request.record);
    let record = await begin(context, { ...request, record: refreshed });
    const needsTimer = record.online && (record.checkAt ?? 0) <= context.clock.now();
    if (wanted.duration > 0 && (needsTimer || record.moves !== refreshed.moves || !isShownAsSeen(record)))
      record = await refresh(context, record);

    // Steps 6.2 and 6.1.
    const isRenewal = asked.independent && previous !== undefined;
    if (!isRenewal) tellWatchers(context, record, wanted);
    return [formatPublish(wanted.transID, context.clock.now(), entryOf(wanted.publisher, record))];
  },
});

/** False for an entry that is offline although its endpoint has been attached since. */
function isShownAsSeen({ online, lastSeen, seenAt }: PresenceRecord): boolean {
  return online || lastSeen === seenAt;
}

export function tellWatchers(
  context: ApexContext,
  { watchesUntil = 0 }: PresenceRecord,
  subscription: Pick<Following, "publisher" | "subscriber" | "duration">,
): void {
  if (context.clock.now() < watchesUntil)
    context.later.add(() => notifyWatchers(context, subscription.publisher, "subscribe", [subscription]));
}

export const watch = operation({
  ...sharedSteps("watch"),
  async run(call, asked, subject) {
    const request = await admit(call, asked, subject);
    await begin(call.context, request);
    // Steps 6.1 and 6.2.
    return [okReply(asked.transID), ...(await listSubscribers(call.context, request.wanted))];
  },
});

export const terminate = operation({
  name: "presence:terminate",
  input: readPresenceOperation,
  socket: { element: "terminate" },
  // A transID leads only to the caller's own.
  needs: () => [],
  repeats: "once",
  async run(call, { transID }) {
    const { context, socket } = call;
    const originator = callerAddress(call);
    const keys = [socket?.connection ?? "", ""].map((tab) => pointerKey(originator, tab, transID));
    const [tabs, endpoints] = await context.table.getMany<Pointer>(keys);
    const subscription = (await follow(context, tabs)) ?? (await follow(context, endpoints));
    if (!subscription)
      throw new ApexError(550, `transID ${transID} names no subscription or watch of ${originator}`);
    await endAll(context, [subscription]);
  },
});

/** The keys of the subscription and of its pointer. `tab` is the connection whose transIDs are its own, or empty. */
function keysFor(
  subscriber: string,
  { type, transID, independent }: Follow,
  publisher: string,
  tab: string,
): [Key, Key] {
  return [
    subscriptionKey(mailboxIdOf(publisher), type, subscriber, independent ? `#${transID}` : tab),
    pointerKey(subscriber, tab, transID),
  ];
}

/**
 * The tabs of a shared endpoint know nothing of each other, so each counts as an originator of its own. Only the
 * subscriber's mailbox shows whether this is such a tab, so the items for both cases are read along with it.
 */
function keysToRead(call: Call, asked: Follow, publisher: string): Key[] {
  const subscriber = callerAddress(call);
  const tabs = asked.independent ? [""] : ["", call.socket?.connection ?? ""];
  return [
    mailboxKey(mailboxIdOf(subscriber)),
    subscriberKey(subscriber),
    ...tabs.flatMap((tab) => keysFor(subscriber, asked, publisher, tab)),
  ];
}

/** Steps 4 and 5. */
async function admit(call: Call, asked: Follow, { publisher, record, items }: Subject): Promise<Admitted> {
  const { context, socket } = call;
  const { type: kind, transID, duration, independent } = asked;
  const subscriber = callerAddress(call);
  const connection = socket?.connection ?? "";
  const [own = mailboxKey(mailboxIdOf(subscriber)), tally, ...candidates] = items;
  const mailbox = recordFrom(own);
  const isTab = socket !== undefined && !independent && isShared(mailbox);
  const [key, pointer] = keysFor(subscriber, asked, publisher, isTab ? connection : "");
  const [stored, taken] = candidates.slice(isTab ? 2 : 0) as [Following?, Pointer?];

  // Step 5. The operation that step 4 ends no longer has its transID.
  const isElsewhere = taken && (taken.target.pk !== key.pk || taken.target.sk !== key.sk);
  if (isElsewhere && (await follow(context, taken)))
    throw new ApexError(
      555,
      `transID ${transID} is in use for another subscription or watch of ${subscriber}`,
    );

  const now = context.clock.now();
  const client = socket && (isTab || independent) ? clientOf(call, mailbox, independent) : undefined;
  const wanted: Following = {
    ...key,
    id: context.randomId(),
    kind,
    publisher,
    subscriber,
    client,
    transID,
    duration,
    until: endOf(duration, now),
    pointer,
  };
  return { wanted, previous: stored && now < stored.until ? stored : undefined, record, tally };
}

/** Refuses a late subscribe from a socket that has been replaced, which would displace its successor's subscription. */
function clientOf(call: Call, mailbox: MailboxRecord, followsInstance: boolean): string | undefined {
  const member = membersOf(mailbox).find((each) => each.connection === call.socket?.connection);
  demand(call.context.settings, call.caller, {
    to: "originate",
    address: callerAddress(call),
    isAttached: member !== undefined,
  });
  return (followsInstance && member?.instance?.id) || member?.connection;
}

/** Steps 4 and 6.3. Gives the record from after the subscription was stored, so every later change is announced to it. */
async function begin(context: ApexContext, admitted: Admitted): Promise<PresenceRecord> {
  const { wanted, previous, record } = admitted;
  if (wanted.duration === 0) {
    if (previous) await endAll(context, [previous]);
    return record;
  }
  if (previous) return (await storeAndTally(context, admitted)).record;
  const tallies = await writeWithinLimit<Tallies>(context, {
    refusal: (written) => refusalOf(context, wanted, written ?? admitted, written ? 0 : 1),
    write: () => storeAndTally(context, admitted),
    undo: () => remove(context.table, wanted),
  });
  return tallies.record;
}

/** The tallies grow after the subscription is stored, so that a fresh count has all that they had. */
async function storeAndTally(
  context: ApexContext,
  { wanted, previous, record, tally }: Admitted,
): Promise<Tallies> {
  const { table, clock } = context;
  const added = previous ? 0 : 1;
  const latest = clock.now() + LONGEST_MS;
  await all<unknown>([
    store(context, wanted),
    previous && previous.pointer.sk !== wanted.pointer.sk && removePointer(table, previous),
  ]);

  const isProlonged = (record.ttl ?? 0) < ttlAt(latest);
  // What a subaddress has left in its record must not outlast the index entry by which erasing finds it.
  if (isProlonged && (record.seenAt || record.published)) await indexPresence(context, wanted.publisher);
  const kept = {
    publisher: wanted.publisher,
    ...(isProlonged && { ttl: ttlAt(latest + DAY) }),
  };
  const change =
    wanted.kind === "watch"
      ? { set: { ...kept, watchesUntil: latest } }
      : { set: { ...kept, subscribed: wanted.id }, add: { subscriptions: added } };
  const [changed, counted] = await allOf(
    table.update<PresenceRecord>(presenceKey(subjectOf(record)), change),
    added || (tally?.ttl ?? 0) < ttlAt(latest) ? countFor(context, wanted.subscriber, added) : tally,
  );
  return { record: changed ?? record, tally: counted };
}
