/** Sends each copy on its way: to an endpoint, a service or the next relay. Reports are copies too. */

import { ROUTES_KEY } from "../../core/mesh/routes.ts";
import { all } from "../../core/runtime/context.ts";
import { baseOf, domainOf } from "../../core/values/address.ts";
import { groupBy } from "../../core/values/lists.ts";
import type { Status } from "../codec/types.ts";
import type { Copy } from "./copy.ts";
import { deliver } from "./deliver.ts";
import { Directory } from "./directory.ts";
import { forwardTo } from "./mesh/outbox.ts";
import { type Placement, UNDERWAY } from "./placement.ts";
import { fileReport, mayBeFiled } from "./reports/tracking.ts";
import { type ApexContext, type Copies, type Origin, serviceAt } from "./service.ts";

export interface Routing {
  readonly directory?: Directory;
  /** Post nothing that is held until the caller has been answered. */
  readonly postLater?: boolean;
  readonly origin?: Origin;
}

/** Why a copy can go no further, if that is plain before it is placed. */
export function obstacleTo(context: ApexContext, copy: Copy, directory: Directory): Status | undefined {
  const { originator, recipient, sponsor } = copy;
  if (serviceAt(context, recipient)) return undefined;
  if (!directory.mailboxFor(recipient)) {
    const domain = domainOf(recipient);
    return {
      code: 550,
      text: domain === context.settings.domain ? "no such service takes data" : `no route to ${domain}`,
    };
  }
  if (copy.outOfHops) return { code: 550, text: "out of hops" };
  return (
    directory.denialOf(originator, recipient) ??
    (sponsor ? directory.denialOf(sponsor, recipient) : undefined)
  );
}

/** Destinations are served side by side, each in order. Gives what became of every copy. */
export async function route(
  context: ApexContext,
  copies: readonly Copy[],
  routing: Routing = {},
): Promise<Map<Copy, Placement>> {
  const placements = new Map<Copy, Placement>();
  if (copies.length === 0) return placements;
  const recipients = copies.map(({ recipient }) => recipient);
  const directory =
    routing.directory ??
    (await Directory.read(context, {
      originators: [],
      recipients,
      also: copies.some(({ sponsor }) => sponsor) ? [ROUTES_KEY] : [],
    }));

  for (const copy of copies) {
    const status = obstacleTo(context, copy, directory);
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
  context: ApexContext,
  directory: Directory,
  copies: Copies,
  { postLater = false, origin = {} }: Routing,
): Promise<Placement[]> {
  const { recipient } = copies[0];
  const { domain } = context.settings;
  const service = serviceAt(context, recipient);
  if (service?.serve)
    return baseOf(recipient) === recipient
      ? service.serve(context, copies, origin)
      : takeIn(directory, copies, origin);
  const mailbox = directory.mailboxFor(recipient);
  if (!mailbox) throw new Error("a copy with no obstacle has no mailbox");
  const record = await directory.recordOf(mailbox);
  const peer = domainOf(recipient) === domain ? undefined : directory.peerFor(recipient);
  return peer ? forwardTo(mailbox, peer.domain, record, copies) : deliver(mailbox, record, copies, postLater);
}

/** Originators are served side by side, or a peer's batch from many would never be answered within its time. */
async function takeIn(directory: Directory, copies: readonly Copy[], origin: Origin): Promise<Placement[]> {
  const placements = new Map<Copy, Placement | undefined>();
  await all(
    [...groupBy(copies, ({ originator }) => originator).values()].map(async (own) => {
      const placed = await directory.takeIntake(own[0])(own, origin);
      for (const [index, copy] of own.entries()) placements.set(copy, placed[index]);
    }),
  );
  return copies.map((copy) => placements.get(copy) ?? UNDERWAY);
}
