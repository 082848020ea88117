/** RFC 3340 section 4.4.1. */

import type { Session } from "../../core/connection/session.ts";
import {
  claimMailbox,
  MAX_MEMBERS,
  type Mailbox,
  type Member,
  membersOf,
  type Override,
  type Shared,
  shareMailbox,
} from "../../core/mailbox/index.ts";
import { all, allOf } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { ApexError, refusal } from "../codec/error.ts";
import type { Attach } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import { announceDetach, endpointMailbox, indexMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { catchUp } from "../relay/kept-answers.ts";
import type { ApexContext } from "../relay/service.ts";
import { decide } from "../rights/decide.ts";
import { evict, expectEviction } from "./eviction.ts";
import { closeVanishedTabs } from "./roll-call.ts";
import { refuseTransaction, withTransaction } from "./transaction.ts";

export async function attach(context: ApexContext, session: Session, operation: Attach): Promise<void> {
  const { endpoint, transID } = operation;
  const { connection, batch, instance } = session;
  const mailbox = endpointMailbox(context, mailboxIdOf(endpoint));

  // Steps 2 and 3.
  const { domain } = context.settings;
  const refused =
    domainOf(endpoint) === domain
      ? decide(context.settings, session, { to: "act-as", address: endpoint, doing: "attach as" })
      : { code: 553, text: `${endpoint} is not in ${domain}, the domain of this relay` };
  if (refused) return refuseTransaction(context, session, transID, refused);

  // Step 1.
  await withTransaction(context, session, transID, mailbox.id, async ({ ref, epoch }) => {
    // Step 4.
    const terms = readOptions(operation.options, "attach", true);

    // Steps 5 and 6.
    const member: Member = { connection, epoch, ref, batch, instance };
    const override: Override | undefined = terms.override
      ? (holder) => expectEviction(mailbox, holder)
      : undefined;
    const claim = terms.shared
      ? attachShared(context, mailbox, endpoint, member, override)
      : attachAlone(mailbox, endpoint, member, override);
    const displaced = await besideServices(context, endpoint, member, claim);
    await all(displaced.map((each) => evict(context, mailbox.id, each)));
    if (terms.shared?.missed) await catchUp(mailbox, session, terms.shared.missed);
  });
}

/**
 * The services hear of the attachment beside the claim, so that they cost no time. If the claim is refused they hear
 * that it has ended. Presence has told no lie meanwhile, since somebody else is attached.
 */
async function besideServices<T>(
  context: ApexContext,
  endpoint: string,
  member: Member,
  claim: Promise<T>,
): Promise<T> {
  try {
    await all<unknown>([
      claim,
      ...context.services.map((each) => each.onAttach?.(context, endpoint, member)),
    ]);
  } catch (error) {
    if (error instanceof ApexError) await announceDetach(context, mailboxIdOf(endpoint), member.epoch);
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
  if (!before) throw refusal("endpoint-taken", `another application is already attached as ${name}`);
  return membersOf(before);
}

async function attachShared(
  context: ApexContext,
  mailbox: Mailbox,
  name: string,
  member: Member,
  override?: Override,
): Promise<readonly Member[]> {
  const share = (): Promise<Shared> => shareMailbox(mailbox, { api: "apex", name }, member, override);
  // A group's record and its kept answers outlast the members, so erasing the user has to find them.
  let [shared] = await allOf(share(), indexMailbox(context, name));
  if (shared.result === "full" && (await closeVanishedTabs(context, mailbox))) shared = await share();
  if (shared.result === "joined") return shared.displaced;
  const causes = {
    taken: `another application is already attached as ${name}, and does not share it`,
    full: `${name} is at the limit of ${MAX_MEMBERS} shared attachments`,
    duplicate: `this connection is already attached as ${name}`,
  };
  throw refusal(shared.result === "full" ? "limit-exceeded" : "endpoint-taken", causes[shared.result]);
}
