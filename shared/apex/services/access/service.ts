/** The service at `apex=access` (RFC 3341 section 4). */

import { listPeers } from "../../../core/mesh/routes.ts";
import { AGAIN, type Context, retryOnConflict } from "../../../core/runtime/context.ts";
import { parseAddress } from "../../../core/values/address.ts";
import {
  type AccessEntry,
  formatAccessOperation,
  readAccessOperation,
  readTransID,
} from "../../codec/access.ts";
import { ApexError } from "../../codec/error.ts";
import { element, type XmlElement } from "../../codec/xml.ts";
import type { Copy } from "../../relay/copy.ts";
import { addressOr, operationIn, refusingReply, reply, serviceCopy } from "../exchange.ts";
import type { Service, Visit } from "../service.ts";
import { canonicalActor } from "./actors.ts";
import { checkActions, entriesOf, setEntry } from "./entries.ts";
import { allows } from "./policy.ts";

interface Outgoing {
  readonly to: string;
  readonly xml: string;
}

/** Finds the service that an owner's address belongs to, which has its own say in that owner's entries. */
type ServiceAt = (identity: string, domain: string) => Service | undefined;

export function accessService(serviceAt: ServiceAt): Service {
  return { name: "access", serve: (context, request, visit) => serve(context, request, visit, serviceAt) };
}

async function perform(
  context: Context,
  originator: string,
  root: XmlElement,
  visit: Visit,
  serviceAt: ServiceAt,
): Promise<Outgoing[]> {
  const { table, settings } = context;
  const operation = readAccessOperation(root);
  const { type, transID } = operation;
  const answer = (xml: string): Outgoing => ({ to: originator, xml });

  // Steps 1 to 3, which the three operations share.
  const { identity: owner, domain } = addressOr(550, () => parseAddress(operation.owner));
  if (domain !== settings.domain) throw new ApexError(553, `${owner} is not in ${settings.domain}`);
  const [entries, peers] = await Promise.all([entriesOf(table, owner), listPeers(table)]);
  const keeper = serviceAt(owner, domain);
  const permits = async (actor: string, actions: readonly string[]): Promise<boolean> => {
    const defaults = await keeper?.defaultsFor?.(context, owner, actor);
    return allows({ settings, peers, owner, ...entries, defaults }, actor, actions);
  };
  if (!(await permits(originator, [`access:${type}`]))) {
    throw new ApexError(537, `${originator} does not have access:${type} for ${owner}`);
  }

  if (type === "query") {
    checkActions(operation.actions);
    const actor = addressOr(501, () => parseAddress(operation.actor)).identity;
    return [answer(element((await permits(actor, operation.actions)) ? "allow" : "deny", { transID }))];
  }
  const actor = addressOr(501, () => canonicalActor(operation.actor));
  const asSet = (entry: AccessEntry): string => formatAccessOperation({ ...entry, type: "set", transID });
  if (type === "get") {
    const rule = entries.rules.find((each) => each.actor === actor);
    if (!rule) throw new ApexError(551, `${owner} has no entry for that actor`);
    return [answer(asSet({ owner, ...rule }))];
  }
  const change = context.randomId();
  const write = (): Promise<AccessEntry> =>
    retryOnConflict<AccessEntry>(
      context,
      "the access entries",
      async () =>
        (await setEntry(table, { ...operation, owner, actor }, context.clock.now(), change)) ?? AGAIN,
    );
  const entry = await (keeper?.changeEntries?.(context, owner, visit, write) ?? write());
  return [answer(reply(transID, 250)), ...(keeper ? [] : [{ to: owner, xml: asSet(entry) }])];
}

/** Gives what the service sends in return. Throws if the request has not even a transID to answer under. */
async function serve(context: Context, request: Copy, visit: Visit, serviceAt: ServiceAt): Promise<Copy[]> {
  const { originator, recipient: service } = request;
  const root = operationIn(request, "access", "a query, get or set");
  const transID = readTransID(root);
  const outgoing = await perform(context, originator, root, visit, serviceAt).catch((error) => {
    if (!(error instanceof ApexError)) throw error;
    return [{ to: originator, xml: refusingReply(transID, error) }];
  });
  return outgoing.map(({ to, xml }) => serviceCopy(context, service, to, xml));
}
