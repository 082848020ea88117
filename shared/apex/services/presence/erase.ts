/** Erasing what the service keeps about an endpoint, and the subscriptions that a user has made. */

import { ERASED_AT_ONCE, forgetBelongings } from "../../../core/identity/belongings.ts";
import { DAY } from "../../../core/limits.ts";
import { AGAIN, all, retryOnConflict } from "../../../core/runtime/context.ts";
import { AT_ONCE } from "../../../core/runtime/deadlines.ts";
import { type Job, untilGone } from "../../../core/runtime/jobs.ts";
import { is, ttlAt } from "../../../core/table.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { SUBADDRESS } from "./attachments.ts";
import { check } from "./entry.ts";
import { type PresenceRecord, presenceKey, readPresence } from "./record.ts";
import { follow, hasSubscribers, LONGEST_MS, POINTER, type Pointer, subscriberKey } from "./subscriptions.ts";
import { endAll } from "./watchers.ts";

export async function* erasePresence(context: ApexContext, user: string): Job {
  const tally = subscriberKey(user);
  const pointers = { pk: tally.pk, prefix: POINTER, limit: ERASED_AT_ONCE };
  yield* untilGone<Pointer>(context, pointers, (items) => eraseSubscriptions(context, items));
  await context.table.delete(tally);

  const subject = mailboxIdOf(user);
  yield* untilGone(context, { pk: presenceKey(subject).pk, prefix: SUBADDRESS });
  await eraseEntry(context, subject);
  yield* forgetBelongings(context, user, "presence", (name) => eraseEntry(context, mailboxIdOf(name)));
}

/** Others' subscriptions are theirs and go on. They are told of an entry that is offline and empty. */
async function eraseEntry(context: ApexContext, subject: string): Promise<void> {
  const { table, clock } = context;
  const key = presenceKey(subject);
  await retryOnConflict(context, "the presence entry", async () => {
    const { publisher, subscribed, subscriptions, lastUpdate } = await readPresence(table, subject);
    if (!subscribed || !(await hasSubscribers(context, subject)))
      return (await table.delete(key, [is("subscribed", subscribed)])) || AGAIN;

    const empty: PresenceRecord = {
      ...key,
      publisher,
      subscribed,
      subscriptions,
      announceAt: AT_ONCE,
      lastUpdate: Math.max(clock.now(), (lastUpdate ?? 0) + 1),
      ttl: ttlAt(clock.now() + LONGEST_MS + DAY),
    };
    return (await table.put(empty, [is("subscribed", subscribed), is("lastUpdate", lastUpdate)])) || AGAIN;
  });
  await check(context, subject);
}

/** The pointers go last, so that a second try finds whatever the first has left. */
async function eraseSubscriptions(context: ApexContext, pointers: readonly Pointer[]): Promise<void> {
  await all(
    pointers.map(async (pointer) => {
      const subscription = await follow(context, pointer);
      if (subscription) await endAll(context, [subscription]);
      else await context.table.delete(pointer.target);
    }),
  );
  await context.table.writeMany([], pointers);
}
