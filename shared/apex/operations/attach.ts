/** RFC 3340 section 4.4.1. */

import { addHolding, type Holding, removeHolding } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import {
  claimMailbox,
  MAX_MEMBERS,
  type Mailbox,
  type Member,
  membersOf,
  type Override,
  shareMailbox,
} from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { ApexError } from "../codec/error.ts";
import type { Attach } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import { mayActAs } from "../relay/authority.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { catchUp } from "../relay/kept-answers.ts";
import { route } from "../relay/route.ts";
import { noteDetached } from "../services/presence/attachments.ts";
import { arrive } from "../services/presence/entry.ts";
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
    const terms = readOptions(operation.options, "attach", true);

    // Steps 5 and 6.
    const member: Member = { connection, epoch, ref, batch, instance };
    const override: Override | undefined = terms.override
      ? (holder) => expectEviction(mailbox, holder)
      : undefined;
    const claim = (terms.shared ? attachShared : attachAlone)(mailbox, endpoint, member, override);
    const displaced = await withPresence(mailbox, endpoint, member, claim);
    await all(displaced.map((each) => evict(mailbox, each)));
    if (terms.shared?.missed) await catchUp(mailbox, member, terms.shared.missed);
  });
}

/**
 * Presence is noted beside the claim, so that it costs no time. If the claim is refused the note is taken back, and
 * has told no lie meanwhile, since somebody else is attached.
 */
async function withPresence<T>(
  { context, id }: Mailbox,
  endpoint: string,
  member: Member,
  claim: Promise<T>,
): Promise<T> {
  try {
    await all<unknown>([claim, arrive(context, route, endpoint, member)]);
  } catch (error) {
    if (error instanceof ApexError) await noteDetached(context, id, member.epoch);
    throw error;
  }
  return claim;
}

/** Gives those whom it has displaced, as does `attachShared`. */
async function attachAlone(
  mailbox: Mailbox,
  name: string,
  member: Member,
  override?: Override,
): Promise<readonly Member[]> {
  const { connection, epoch, ...own } = member;
  const reader = { api: "apex", mode: "push", ...own } as const;
  const before = await claimMailbox(mailbox, { name, connection, epoch, reader, override });
  if (!before) throw new ApexError(554, `another application is already attached as ${name}`);
  return membersOf(before);
}

async function attachShared(
  mailbox: Mailbox,
  name: string,
  member: Member,
  override?: Override,
): Promise<readonly Member[]> {
  const shared = await shareMailbox(mailbox, { api: "apex", name }, member, override);
  if (shared.result === "joined") return shared.displaced;
  const causes = {
    taken: `another application is already attached as ${name}, and does not share it`,
    full: `${name} is at the limit of ${MAX_MEMBERS} shared attachments`,
    duplicate: `this connection is already attached as ${name}`,
  };
  throw new ApexError(554, causes[shared.result]);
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
