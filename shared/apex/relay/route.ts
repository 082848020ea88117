/** Sends each copy on its way: to an endpoint, a service or the next relay. Reports are copies too. */

import { claimOnce } from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { domainOf } from "../../core/values/address.ts";
import { groupBy } from "../../core/values/lists.ts";
import { ApexError } from "../codec/error.ts";
import type { Status } from "../codec/types.ts";
import { forwardTo } from "../mesh/outbox.ts";
import { serviceAt } from "../services/index.ts";
import { DELIVERED } from "../services/report/reports.ts";
import { fileReport, mayBeFiled } from "../services/report/tracking.ts";
import { addressOf, type Origin, type Service, type Visit } from "../services/service.ts";
import type { Copy } from "./copy.ts";
import { deliver } from "./deliver.ts";
import { Directory } from "./directory.ts";
import { mailboxIdOf } from "./endpoints.ts";
import { type Placement, UNDERWAY } from "./placement.ts";

export interface Routing {
  readonly directory?: Directory;
  /** Post nothing that is held until the caller has been answered. */
  readonly postLater?: boolean;
  readonly origin?: Origin;
}

/** Why a copy can go no further, if that is plain before it is placed. */
export function obstacleTo(copy: Copy, directory: Directory, ownDomain: string): Status | undefined {
  const { originator, recipient } = copy;
  if (serviceAt(recipient, ownDomain)) return undefined;
  if (!directory.mailboxFor(recipient)) {
    const domain = domainOf(recipient);
    return { code: 550, text: domain === ownDomain ? "no such service takes data" : `no route to ${domain}` };
  }
  if (copy.outOfHops) return { code: 550, text: "out of hops" };
  return directory.admits(originator, recipient) ? undefined : { code: 537, text: "access denied" };
}

/** Destinations are served side by side, each in order. Gives what became of every copy. */
export async function route(
  context: Context,
  copies: readonly Copy[],
  routing: Routing = {},
): Promise<Map<Copy, Placement>> {
  const placements = new Map<Copy, Placement>();
  if (copies.length === 0) return placements;
  const recipients = copies.map(({ recipient }) => recipient);
  const directory = routing.directory ?? (await Directory.read(context, { originators: [], recipients }));

  for (const copy of copies) {
    const status = obstacleTo(copy, directory, context.settings.domain);
    if (status) placements.set(copy, { is: "ended", status });
  }
  await all(
    copies
      .filter((copy) => !placements.has(copy) && mayBeFiled(copy, context.settings.domain))
      .map(async (copy) => (await fileReport(context.table, copy)) && placements.set(copy, UNDERWAY)),
  );
  const onward = copies.filter((copy) => !placements.has(copy));
  const byDestination = groupBy(onward, ({ recipient }) => directory.mailboxFor(recipient)?.id ?? recipient);
  await all(
    [...byDestination.values()].map(async (own) => {
      const placed = await place(context, directory, own, routing);
      for (const [index, copy] of own.entries()) placements.set(copy, placed[index] ?? UNDERWAY);
    }),
  );

  for (const [{ id, key, originator, recipient }, placement] of placements) {
    const code = placement.is === "underway" ? undefined : placement.status.code;
    context.log.debug("relayed", { ids: [id], key, originator, recipient, fate: placement.is, code });
  }
  return placements;
}

async function place(
  context: Context,
  directory: Directory,
  copies: readonly [Copy, ...Copy[]],
  { postLater = false, origin }: Routing,
): Promise<Placement[]> {
  const { recipient } = copies[0];
  const { domain } = context.settings;
  const service = serviceAt(recipient, domain);
  if (service) {
    const visit = { ...origin, route };
    if (recipient === addressOf(service, domain)) return serve(context, service, copies, visit);
    return takeIn(directory, copies, visit);
  }
  const mailbox = directory.mailboxFor(recipient);
  if (!mailbox) throw new Error("a copy with no obstacle has no mailbox");
  const record = await directory.recordOf(mailbox);
  const peer = domainOf(recipient) === domain ? undefined : directory.peerFor(recipient);
  return peer ? forwardTo(mailbox, peer.domain, record, copies) : deliver(mailbox, record, copies, postLater);
}

/** Originators are served side by side, or a peer's batch from many would never be answered within its time. */
async function takeIn(directory: Directory, copies: readonly Copy[], visit: Visit): Promise<Placement[]> {
  const placements = new Map<Copy, Placement | undefined>();
  await all(
    [...groupBy(copies, ({ originator }) => originator).values()].map(async (own) => {
      const placed = await directory.takeIntake(own[0])(own, visit);
      for (const [index, copy] of own.entries()) placements.set(copy, placed[index]);
    }),
  );
  return copies.map((copy) => placements.get(copy) ?? UNDERWAY);
}

/** A service acts before the sender hears `ok`, and its answers follow the `ok`. */
async function serve(
  context: Context,
  service: Service,
  copies: readonly Copy[],
  visit: Visit,
): Promise<Placement[]> {
  const placements: Placement[] = [];
  const answers: Copy[] = [];
  context.later.add(() => route(context, answers));
  for (const copy of copies) {
    try {
      // Two relays' services must not go on answering each other's answers.
      const isEcho = copy.originator === addressOf(service, domainOf(copy.originator));
      const isNew =
        copy.retry === undefined || (await claimOnce(context, mailboxIdOf(copy.recipient), copy.id));
      if (isNew && !isEcho) answers.push(...(await service.serve(context, copy, visit)));
      placements.push(isNew ? { is: "ended", status: DELIVERED } : UNDERWAY);
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      placements.push({ is: "refused", status: { code: error.code, text: error.message } });
    }
  }
  return placements;
}
