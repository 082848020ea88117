/** An endpoint's mailbox, whose reader is the application, or the group, attached as that endpoint. */

import { endConnection } from "../../core/connection/holdings.ts";
import { once } from "../../core/connection/patience.ts";
import { noteSubaddress } from "../../core/identity/belongings.ts";
import { DAY } from "../../core/limits.ts";
import { leaveMailbox, type Mailbox, membersOf, type Outlet } from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { digest } from "../../core/values/digest.ts";
import { attend } from "../handlers/unattended.ts";
import { noteDetached } from "../services/presence/attachments.ts";
import { isFeed, releaseFeed } from "../services/pubsub/feeds.ts";
import { type Addressed, fanOut } from "./fan-out.ts";

export const ENDPOINT_MAILBOX = "a";

export function mailboxIdOf(endpoint: string): string {
  return ENDPOINT_MAILBOX + digest(endpoint);
}

export function endpointMailbox(context: Context, id: string): Mailbox {
  return { context, id, lane: "main", outlet };
}

/** Notes a subaddress's mailbox among its user's belongings, for longer than the mailbox's alarm ever rests. */
export function indexMailbox({ table, clock }: Context, endpoint: string): Promise<void> {
  return noteSubaddress(table, "mailbox", endpoint, clock.now() + 45 * DAY);
}

/** Ends one attachment, for its mailbox and for its presence. */
export async function detach(context: Context, id: string, epoch: string): Promise<void> {
  await all([leaveMailbox(endpointMailbox(context, id), epoch), noteDetached(context, id, epoch)]);
}

/** Ends every attachment and feed of a connection that has closed. */
export function detachAll(context: Context, connection: string): Promise<void> {
  return endConnection(context, connection, async (holding) => {
    const { subject, epoch } = holding;
    if (isFeed(holding)) return releaseFeed(context, holding);
    // A binding's subject is a domain, which names no mailbox and so releases nothing.
    await detach(context, subject, epoch);
  });
}

const outlet: Outlet = {
  deliver(mailbox, record, entries) {
    const { id, lane } = mailbox;
    const deliveries = entries.map(
      (entry): Addressed => ({
        ...entry,
        idFor: () => ({ kind: "held", mailbox: id, lane, entry: entry.id }),
      }),
    );
    return fanOut(mailbox, record, deliveries, once);
  },

  unattended: attend,

  stillStored: ({ context }, { name = "" }) => indexMailbox(context, name),

  async lost(mailbox, record) {
    const members = membersOf(record);
    if (members.length === 0) await leaveMailbox(mailbox, record.epoch ?? "");
    await all(
      members.map(async ({ epoch, connection }) => {
        await leaveMailbox(mailbox, epoch);
        await detachAll(mailbox.context, connection);
      }),
    );
  },
};
