/**
 * Keeps what one user has stored in all topics within `topicBytesPerUser`. A Lambda instance charges the user ahead, for
 * more than the message at hand, and then publishes on that credit without a call. Each charge is added to an item that
 * says when its messages expire, and then to the user's total. Nothing is taken off the total until it passes the limit,
 * and the charges that still stand are added up afresh.
 */

import { BACKEND_FACTOR } from "../../../core/identity/budgets.ts";
import type { Principal } from "../../../core/identity/tokens.ts";
import { keyKind } from "../../../core/keys.ts";
import { LONGEST_HISTORY_MS, MINUTE } from "../../../core/limits.ts";
import { itemsIn, type Key, type Stored, ttlAt } from "../../../core/table.ts";
import { isService } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { sum } from "../../../core/values/lists.ts";
import { ApexError } from "../../codec/error.ts";
import { type Copy, payerOf } from "../../relay/copy.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type Topic, topicKey } from "./topic.ts";

/** An instance's first charge is this far ahead. Each further one doubles, so that little is charged and never used. */
const FIRST_CREDIT_BYTES = 16 * 1024;
/** No charge is further ahead than this fraction of the limit. */
const LARGEST_CREDIT = 1 / 64;
/** The messages of this fraction of a topic's history share a charge, and come free together. */
const PERIODS_PER_HISTORY = 16;

/** Whose bytes they are, and how many it may have. */
export interface StorageAccount {
  readonly name: string;
  readonly limit: number;
}

/** What a user has published to one topic in one period. */
interface Charge extends Stored {
  readonly topic: string;
  readonly incarnation: string;
  readonly bytes: number;
  readonly expiresAt: number;
}

interface Total extends Stored {
  readonly bytes: number;
  /** How many charges have ever been added, which shows a recount whether another has come meanwhile. */
  readonly charges: number;
}

export const storageKey = keyKind("stored#* *", { erasedUnder: (user) => digest(user) });
const CHARGE = "charge#";

/**
 * Admins, handler functions and the relay's own services have none. A peer has one for all its users, and a token with
 * a higher rate has a higher limit in proportion.
 */
export function accountFor(
  { settings }: ApexContext,
  principal: Principal | undefined,
  copy: Copy,
): StorageAccount | undefined {
  const name = payerOf(copy);
  if (copy.relays) return { name, limit: BACKEND_FACTOR * settings.topicBytesPerUser };
  if (principal?.kind === "admin" || principal?.isFunction || isService(name)) return undefined;
  const factor = Math.max(1, (principal?.rate ?? 0) / settings.identityRate);
  return { name, limit: Math.round(factor * settings.topicBytesPerUser) };
}

/** Gives the refusal if the account has no room for `bytes` more. */
export async function chargeStorage(
  context: ApexContext,
  account: StorageAccount,
  topic: Topic,
  bytes: number,
): Promise<ApexError | undefined> {
  const { clock, memory } = context;
  const { name, incarnation, historyMs } = topic;
  const periodMs = Math.max(historyMs / PERIODS_PER_HISTORY, Math.min(historyMs / 2, MINUTE));
  const period = Math.floor(clock.now() / periodMs);
  const key = storageKey(digest(account.name), `${CHARGE}${digest(name, incarnation)}#${period}`);
  const credit = memory.storageCredit.get(key.pk + key.sk) ?? { bytes: 0, lastCharge: 0 };
  memory.storageCredit.set(key.pk + key.sk, credit);
  if (bytes <= credit.bytes) {
    credit.bytes -= bytes;
    return undefined;
  }

  const ahead = Math.min(Math.max(FIRST_CREDIT_BYTES, 2 * credit.lastCharge), account.limit * LARGEST_CREDIT);
  const wanted = bytes + Math.floor(ahead);
  const excess = await addCharge(context, account, topic, key, wanted);
  const granted = wanted - excess < bytes ? 0 : wanted - excess;
  if (granted < wanted)
    await context.table.update(key, { add: { bytes: granted - wanted } }, [["pk", "present"]]);
  if (granted === 0)
    return new ApexError(
      554,
      `${account.name} is at the limit of ${account.limit} bytes in topics, until messages expire or a topic is deleted`,
    );
  credit.bytes += granted - bytes;
  credit.lastCharge = granted;
  return undefined;
}

/** Gives the bytes by which the account is past its limit with this charge. */
async function addCharge(
  context: ApexContext,
  account: StorageAccount,
  { name, incarnation, historyMs }: Topic,
  key: Key,
  bytes: number,
): Promise<number> {
  const { table, clock } = context;
  const expiresAt = clock.now() + historyMs;
  await table.update(key, {
    add: { bytes },
    set: { topic: name, incarnation, expiresAt, ttl: ttlAt(expiresAt) },
  });
  const totalKey = storageKey(digest(account.name), "total");
  const ttl = ttlAt(clock.now() + LONGEST_HISTORY_MS);
  const total = await table.update<Total>(totalKey, { add: { bytes, charges: 1 }, set: { ttl } });
  if (!total || total.bytes <= account.limit) return 0;
  const standing = await recount(context, key.pk);
  await table.update(totalKey, { set: { bytes: standing } }, [["charges", "=", total.charges]]);
  return Math.max(0, standing - account.limit);
}

/** Adds up the charges whose messages are still kept, and deletes those of deleted topics. */
async function recount({ table, clock }: ApexContext, pk: string): Promise<number> {
  const charges: Charge[] = [];
  for await (const charge of itemsIn<Charge>(table, { pk, prefix: CHARGE }))
    if (clock.now() < charge.expiresAt) charges.push(charge);
  const topics = await table.getMany<Topic>(charges.map(({ topic }) => topicKey(topic)));
  const deleted = new Set(charges.filter(({ incarnation }, at) => topics[at]?.incarnation !== incarnation));
  if (deleted.size > 0) await table.writeMany([], [...deleted]);
  return sum(charges, (charge) => (deleted.has(charge) ? 0 : charge.bytes));
}
