/** An endpoint's mailbox, whose reader is the application, or the group, attached as that endpoint. */

import { endConnection, type Holding, holdingsOf, removeHolding } from "../../core/connection/holdings.ts";
import { once } from "../../core/connection/patience.ts";
import { noteSubaddress } from "../../core/identity/belongings.ts";
import { DAY } from "../../core/limits.ts";
import { leaveMailbox, type Mailbox, membersOf, type Outlet } from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { digest } from "../../core/values/digest.ts";
import { attend } from "./handlers/unattended.ts";
import { type ServiceHolding, serviceHoldingIn } from "./holdings.ts";
import type { ApexContext } from "./service.ts";
import { type Addressed, postToSiblings } from "./siblings.ts";

export const ENDPOINT_MAILBOX = "a";

export function mailboxIdOf(endpoint: string): string {
  return ENDPOINT_MAILBOX + digest(endpoint);
}

export function endpointMailbox(context: ApexContext, id: string): Mailbox {
  return { context, id, lane: "main", outlet: outletFor(context) };
}

/** Notes a subaddress's mailbox among its user's belongings, for longer than the mailbox's alarm ever rests. */
export function indexMailbox({ table, clock }: Context, endpoint: string): Promise<void> {
  return noteSubaddress(table, "mailbox", endpoint, clock.now() + 45 * DAY);
}

/** Tells the services that an attachment has ended. */
export async function announceDetach(context: ApexContext, mailbox: string, epoch: string): Promise<void> {
  await all(context.services.map((service) => service.onDetach?.(context, mailbox, epoch)));
}

/** Ends one attachment, for its mailbox and for the services. */
export async function detach(context: ApexContext, mailbox: string, epoch: string): Promise<void> {
  await all([
    leaveMailbox(endpointMailbox(context, mailbox), epoch),
    announceDetach(context, mailbox, epoch),
  ]);
}

async function release(context: ApexContext, holding: ServiceHolding): Promise<void> {
  await context.services
    .find(({ holdings }) => holdings?.kind === holding.kind)
    ?.holdings?.release(context, holding);
}

/** Ends what services keep for a connection's attachment to a mailbox, once that attachment has ended. */
export async function releaseServiceHoldings(
  context: ApexContext,
  connection: string,
  mailbox: string,
  known?: readonly Holding[],
): Promise<void> {
  await all(
    (known ?? (await holdingsOf(context, connection))).map(async (holding) => {
      const own = serviceHoldingIn(holding);
      if (own?.mailbox !== mailbox) return;
      await release(context, own);
      await removeHolding(context, connection, holding);
    }),
  );
}

/** Ends all that a connection held, once it has closed. */
export function detachAll(context: ApexContext, connection: string): Promise<void> {
  return endConnection(context, connection, (holding) => {
    const own = serviceHoldingIn(holding);
    // A binding's subject is a domain, which names no mailbox and so releases nothing.
    return own ? release(context, own) : detach(context, holding.subject, holding.epoch);
  });
}

function outletFor(context: ApexContext): Outlet {
  return {
    deliver(mailbox, record, entries) {
      const { id, lane } = mailbox;
      const deliveries = entries.map(
        (entry): Addressed => ({
          ...entry,
          idFor: () => ({ kind: "held", mailbox: id, lane, entry: entry.id }),
        }),
      );
      return postToSiblings(mailbox, record, deliveries, once);
    },

    unattended: attend,

    stillStored: (_mailbox, { name = "" }) => indexMailbox(context, name),

    async lost(mailbox, record) {
      const members = membersOf(record);
      if (members.length === 0) await leaveMailbox(mailbox, record.epoch ?? "");
      await all(
        members.map(async ({ epoch, connection }) => {
          await leaveMailbox(mailbox, epoch);
          await detachAll(context, connection);
        }),
      );
    },
  };
}
