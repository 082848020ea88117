/** Sends each copy on its way: to an endpoint, a service or the next relay. Reports are copies too. */

import { claimOnce } from "../../core/mailbox/writing/repeats.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { groupBy } from "../../core/values/lists.ts";
import { ApexError } from "../codec/error.ts";
import type { Status } from "../codec/types.ts";
import { forwardTo } from "../mesh/outbox.ts";
import { accessServiceOf, serveAccess } from "../services/access/service.ts";
import { reportEnd } from "../services/report/reporting.ts";
import { DELIVERED } from "../services/report/reports.ts";
import type { Copy } from "./copy.ts";
import { deliver } from "./deliver.ts";
import { Directory } from "./directory.ts";
import { mailboxIdOf } from "./endpoints.ts";
import { type Placement, UNDERWAY } from "./placement.ts";

export interface Sending {
  readonly directory?: Directory;
  /** Post nothing that is held until the caller has been answered. */
  readonly postLater?: boolean;
}

/** Why a copy can go no further, if that is plain before it is placed. */
export function obstacleTo(copy: Copy, directory: Directory, ownDomain: string): Status | undefined {
  const { originator, recipient } = copy;
  if (recipient === accessServiceOf(ownDomain)) return undefined;
  if (!directory.mailboxFor(recipient)) {
    const domain = domainOf(recipient);
    return { code: 550, text: domain === ownDomain ? "no such service takes data" : `no route to ${domain}` };
  }
  if (copy.outOfHops) return { code: 550, text: "out of hops" };
  return directory.admits(originator, recipient) ? undefined : { code: 537, text: "access denied" };
}

/** Mailboxes are served side by side, each in order. Gives the copies that were refused, and why. */
export async function relay(
  context: Context,
  copies: readonly Copy[],
  sending: Sending = {},
): Promise<Map<Copy, Status>> {
  const refusals = new Map<Copy, Status>();
  if (copies.length === 0) return refusals;
  const directory =
    sending.directory ??
    (await Directory.read(context, {
      originators: [],
      recipients: copies.map(({ recipient }) => recipient),
    }));

  const placements = new Map<Copy, Placement | undefined>();
  for (const copy of copies) {
    const status = obstacleTo(copy, directory, context.settings.domain);
    if (status) placements.set(copy, { is: "ended", status });
  }
  const onward = groupBy(
    copies.filter((copy) => !placements.has(copy)),
    ({ recipient }) => directory.mailboxFor(recipient)?.id,
  );
  await all(
    [...onward.values()].map(async (own) => {
      const placed = await place(context, directory, own, sending.postLater ?? false);
      for (const [index, copy] of own.entries()) placements.set(copy, placed[index]);
    }),
  );

  await all(
    [...placements].map(async ([copy, placement]) => {
      const { id, key, originator, recipient } = copy;
      const code = placement?.is === "underway" ? undefined : placement?.status.code;
      context.log.debug("relayed", {
        datagrams: [id],
        key,
        originator,
        recipient,
        fate: placement?.is,
        code,
      });
      if (placement?.is === "refused") refusals.set(copy, placement.status);
      if (placement?.is === "ended") await reportEnd(context, copy, placement.status, placement.watched);
    }),
  );
  return refusals;
}

async function place(
  context: Context,
  directory: Directory,
  copies: readonly [Copy, ...Copy[]],
  postLater: boolean,
): Promise<Placement[]> {
  const { recipient } = copies[0];
  const mailbox = directory.mailboxFor(recipient);
  if (!mailbox) return askAccessService(context, copies);
  const record = await directory.recordOf(mailbox);
  const peer = domainOf(recipient) === context.settings.domain ? undefined : directory.peerFor(recipient);
  return peer ? forwardTo(mailbox, peer.domain, record, copies) : deliver(mailbox, record, copies, postLater);
}

/** A change is made before the sender hears `ok`, and the service's answer follows the `ok`. */
async function askAccessService(context: Context, copies: readonly Copy[]): Promise<Placement[]> {
  const placements: Placement[] = [];
  const answers: Copy[] = [];
  context.later.add(() => relay(context, answers));
  for (const copy of copies) {
    try {
      // Two access services must not go on answering each other's answers.
      const isEcho = copy.originator === accessServiceOf(domainOf(copy.originator));
      const isNew =
        copy.retry === undefined || (await claimOnce(context, mailboxIdOf(copy.recipient), copy.id));
      if (isNew && !isEcho) answers.push(...(await serveAccess(context, copy)));
      placements.push(isNew ? { is: "ended", status: DELIVERED } : UNDERWAY);
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      placements.push({ is: "refused", status: { code: error.code, text: error.message } });
    }
  }
  return placements;
}
