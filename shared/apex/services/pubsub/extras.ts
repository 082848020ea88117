/**
 * Who pays for a notice to a subscription. Its publisher pays for one feed on each socket, and for one plain subscription
 * of each user. Any further one is an extra, which its subscriber pays for, so that no reader can use up a publisher's rate.
 */

import { isFarPastRate } from "../../../core/connection/gate.ts";
import { holdingsOf } from "../../../core/connection/holdings.ts";
import { belongingsPartition } from "../../../core/identity/belongings.ts";
import type { Payer } from "../../../core/identity/budgets.ts";
import { chargedTo } from "../../../core/identity/meter.ts";
import { all, type Context, withContext } from "../../../core/runtime/context.ts";
import { baseOf, domainOf } from "../../../core/values/address.ts";
import { groupBy } from "../../../core/values/lists.ts";
import { serviceHoldingIn } from "../../relay/holdings.ts";
import type { ApexContext } from "../../relay/service.ts";
import type { Recipient, TopicSubscription } from "./subscribers.ts";

/** The user who has made the subscription. */
function makerOf({ subscriber, sponsor }: Recipient): string {
  return baseOf(sponsor ?? subscriber);
}

/**
 * A large topic's subscriptions are served by many invocations, of which none sees them all, so an extra is marked as
 * one. It is called once the subscription is registered, so that of two that begin together at least one sees the other.
 */
export async function markIfExtra(
  context: ApexContext,
  name: string,
  subscription: TopicSubscription,
): Promise<void> {
  const { table, meter } = context;
  const { pk, sk, socket, attempt } = subscription;
  const notes = { pk: belongingsPartition(makerOf(subscription)), prefix: `subscription#${name} `, limit: 2 };
  const alike = socket
    ? (await holdingsOf(context, socket.connection)).filter((each) => serviceHoldingIn(each)?.target === name)
    : (await table.query(notes)).items;
  if (alike.length < 2) return;
  await table.update({ pk, sk }, { set: { extra: { rate: meter?.payer.rate } } }, [
    ["attempt", "=", attempt],
  ]);
}

/** Has `send` serve every recipient, each with a context that charges whoever pays for it. */
export async function serveOnAccounts(
  context: ApexContext,
  recipients: readonly Recipient[],
  send: (context: ApexContext, recipients: readonly Recipient[]) => Promise<void>,
): Promise<void> {
  // A notice crosses to a peer once, however many of its users have subscribed.
  const local = recipients.filter(({ subscriber }) => domainOf(subscriber) === context.settings.domain);
  const alike = groupBy(
    local.filter(({ extra }) => !extra),
    (each) => each.socket?.connection ?? makerOf(each),
  );
  const unmarked = [...alike.values()].flatMap((own) => own.slice(1));
  const extras = new Set([...local.filter(({ extra }) => extra), ...unmarked]);
  const firsts = recipients.filter((each) => !extras.has(each));

  const serving = [...groupBy([...extras], makerOf)].map(([name, own]) => {
    const payer: Payer = { kind: "endpoint", name, rate: own[0].extra?.rate };
    return chargedTo(context, payer, (counted) =>
      withContext(counted, (charged) =>
        isFarPastRate(charged, payer) ? cutOff(charged, own) : send({ ...context, ...charged }, own),
      ),
    );
  });
  await all([send(context, firsts), ...serving]);
}

/** Feeds catch up when their client is let in again. A plain subscription gets each message at most once, and so misses it. */
async function cutOff(context: Context, extras: readonly Recipient[]): Promise<void> {
  const connections = new Set(extras.flatMap(({ socket }) => socket?.connection ?? []));
  await all([...connections].map((connection) => context.sockets.apex.close(connection)));
}
