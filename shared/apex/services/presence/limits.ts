/**
 * How many subscriptions there may be. A tally only ever grows, so that no crash can leave it too low and ending a
 * subscription costs nothing. When it reaches its limit, those in progress are counted afresh. That count replaces
 * the tally only if nothing has been added meanwhile.
 */

import { readSubscriptions, unexpired } from "../../../core/audience/subscriptions.ts";
import { DAY } from "../../../core/limits.ts";
import { is, type Stored, ttlAt } from "../../../core/table.ts";
import { baseOf } from "../../../core/values/address.ts";
import { ApexError } from "../../codec/error.ts";
import type { ApexContext } from "../../relay/service.ts";
import { socketsOf } from "./notices.ts";
import { type PresenceRecord, presenceKey, subjectOf } from "./record.ts";
import {
  type Following,
  LONGEST_MS,
  POINTER,
  type Pointer,
  prefixOf,
  subscriberKey,
} from "./subscriptions.ts";

/** Of one user with its subaddresses, watches included. */
export const MAX_PER_USER = 5000;
export const MAX_SUBSCRIBERS = 10_000;
export const MAX_WATCHES = 100;

export interface Tally extends Stored {
  readonly subscriptions?: number;
}

/** The tallies of a subscription's two ends, as they were last read or written. */
export interface Tallies {
  readonly record: PresenceRecord;
  readonly tally?: Tally;
}

/** Why there is no room for the subscription. `unstored` is 1 before it has been stored and tallied, and 0 after. */
export async function refusalOf(
  context: ApexContext,
  { kind, subscriber, publisher }: Following,
  { record, tally }: Tallies,
  unstored: 0 | 1,
): Promise<ApexError | undefined> {
  const { table } = context;
  if ((tally?.subscriptions ?? 0) + unstored > MAX_PER_USER) {
    const key = subscriberKey(subscriber);
    const pointers = unexpired(
      context,
      await readSubscriptions<Pointer>(context, { pk: key.pk, prefix: POINTER }),
    );
    // What a closed tab has left behind does not count against the user.
    const bound = pointers.filter(({ client }) => client !== undefined);
    const abandoned = [...(await socketsOf(context, bound)).values()].filter(
      (sockets) => sockets.length === 0,
    );
    const subscriptions = pointers.length - abandoned.length;
    if (subscriptions + unstored > MAX_PER_USER)
      return new ApexError(
        554,
        `${baseOf(subscriber)} is at the limit of ${MAX_PER_USER} subscriptions and watches`,
      );
    await table.update(key, { set: { subscriptions } }, [is("subscriptions", tally?.subscriptions)]);
  }

  if (kind === "subscribe" && (record.subscriptions ?? 0) + unstored <= MAX_SUBSCRIBERS) return undefined;
  const { length } = unexpired(
    context,
    await readSubscriptions(context, { pk: record.pk, prefix: prefixOf(kind) }),
  );
  const [limit, what] = kind === "watch" ? [MAX_WATCHES, "watches"] : [MAX_SUBSCRIBERS, "subscribers"];
  if (length + unstored > limit)
    return new ApexError(554, `${publisher} is at the limit of ${limit} ${what}`);
  if (kind === "subscribe")
    await table.update(presenceKey(subjectOf(record)), { set: { subscriptions: length } }, [
      is("subscriptions", record.subscriptions),
    ]);
  return undefined;
}

export function countFor(
  { table, clock }: ApexContext,
  subscriber: string,
  added: number,
): Promise<Tally | undefined> {
  const ttl = ttlAt(clock.now() + LONGEST_MS + DAY);
  return table.update<Tally>(subscriberKey(subscriber), { add: { subscriptions: added }, set: { ttl } });
}
