/** RFC 3340 section 4.4.1. */

import { addHolding, type Holding, removeHolding } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import { claimMailbox } from "../../core/mailbox/reading/readers.ts";
import type { Context } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { ApexError } from "../codec/error.ts";
import type { Attach } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import { mayActAs } from "../relay/authority.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { evict, expectEviction } from "../socket/eviction.ts";

export async function attach(context: Context, session: Session, operation: Attach): Promise<void> {
  const { endpoint, transID } = operation;
  const { connection, batch, instance } = session;
  const mailbox = endpointMailbox(context, mailboxIdOf(endpoint));

  // Step 1.
  await withTransaction(context, session, transID, mailbox.id, async ({ ref, epoch }) => {
    // Steps 2 and 3.
    if (domainOf(endpoint) !== context.settings.domain) {
      throw new ApexError(553, `${endpoint} is not in ${context.settings.domain}, the domain of this relay`);
    }
    if (!mayActAs(session.principal, endpoint))
      throw new ApexError(537, `this token may not attach as ${endpoint}`);

    // Step 4.
    const { override = false } = readOptions(operation.options, "attach", true);

    // Steps 5 and 6.
    const before = await claimMailbox(mailbox, {
      ...{ name: endpoint, connection, epoch },
      reader: { api: "apex", mode: "push", ref, batch, instance },
      override: override ? (holder) => expectEviction(mailbox, holder) : undefined,
    });
    if (!before) throw new ApexError(554, `another application is already attached as ${endpoint}`);
    await evict(mailbox, before);
  });
}

/** Takes a transID for as long as the association that `establish` makes, or gives it back if refused. */
export async function withTransaction(
  context: Context,
  { connection }: Session,
  transID: number,
  subject: string,
  establish: (holding: Holding) => Promise<void>,
): Promise<void> {
  const holding: Holding = { ref: String(transID), subject, epoch: context.randomId() };
  const added = await addHolding(context, connection, holding);
  if (added === "ref-in-use") throw new ApexError(555, `transID ${transID} is in use on this connection`);
  if (added === "too-many") {
    const limit = context.settings.holdingsPerConnection;
    throw new ApexError(554, `this connection is at the limit of ${limit} attachments`);
  }
  try {
    await establish(holding);
  } catch (error) {
    // After any other failure the association may exist, so it stays within reach of terminate.
    if (error instanceof ApexError) await removeHolding(context, connection, holding);
    throw error;
  }
}
