/** RFC 3340 section 4.4.4.1, for all the consecutive datagrams of one WebSocket message at once. */

import { connectionKey, type HoldingsRecord, holdingsIn } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import { ROUTES_KEY } from "../../core/mesh/routes.ts";
import type { Context } from "../../core/runtime/context.ts";
import { domainOf, isService } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { ApexError } from "../codec/error.ts";
import { readKeyed } from "../codec/message-id.ts";
import type { Data, Status } from "../codec/types.ts";
import { withHopsHidden } from "../mesh/hiding.ts";
import { type Arrival, type Copy, copiesOf } from "../relay/copy.ts";
import { Directory } from "../relay/directory.ts";
import { Quotas } from "../relay/quotas.ts";
import { relay } from "../relay/route.ts";

/** For each datagram, why it was refused, or nothing for `ok`. */
export async function data(
  context: Context,
  session: Session,
  datagrams: readonly (Data & { readonly id?: string })[],
): Promise<(Status | undefined)[]> {
  const { settings } = context;
  const arrivedAt = context.clock.now();
  const fromPeer = session.principal.kind === "peer";
  const directory = await Directory.read(context, {
    originators: datagrams.map(({ originator }) => originator.identity),
    recipients: datagrams.flatMap(({ recipients }) => recipients.map(({ identity }) => identity)),
    also: fromPeer ? [connectionKey(session.connection), ROUTES_KEY] : [],
  });
  const quotas = new Quotas(context, directory);

  const verdicts: (Copy[] | ApexError)[] = [];
  for (const datagram of datagrams) {
    try {
      // Step 1.
      if (fromPeer) requireMayRelay(session, directory, datagram, settings.domain);
      else requireAttached(session, directory, datagram);

      // Steps 2, 4 and 5.1.
      const shown = fromPeer && settings.hideHops ? withHopsHidden(datagram, settings.domain) : datagram;
      const copies = shown ? copiesOf(shown, arrivalOf(context, session, datagram), settings, arrivedAt) : [];
      await quotas.admit(copies);
      verdicts.push(copies);
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      verdicts.push(error);
    }
  }

  // Step 5 comes before step 3: `ok` means that held data is stored and that nothing can overtake.
  const accepted = verdicts.flatMap((verdict) => (verdict instanceof ApexError ? [] : verdict));
  const refusals = await relay(context, accepted, { directory });
  return verdicts.map((verdict) => {
    if (verdict instanceof ApexError) return { code: verdict.code, text: verdict.message };
    const [first, ...others] = verdict.flatMap((copy) => refusals.get(copy) ?? []);
    if (!first) return undefined;
    const texts = [first, ...others].map(({ text }) => text);
    if (texts.length < verdict.length) texts.push("the other recipients were served");
    return { code: first.code, text: texts.join("; ") };
  });
}

/** Section 4.5.1. */
function requireAttached({ connection }: Session, directory: Directory, { originator }: Data): void {
  if (directory.holderOf(originator.identity) === connection) return;
  throw new ApexError(537, `this connection is not attached as the originator ${originator.identity}`);
}

/** Section 4.5.2. */
function requireMayRelay(
  { connection, principal }: Session,
  directory: Directory,
  datagram: Data,
  ownDomain: string,
): void {
  const { identity } = datagram.originator;
  if (holdingsIn(directory.item<HoldingsRecord>(connectionKey(connection))).length === 0) {
    throw new ApexError(537, "this connection is not bound as a relay");
  }
  if (domainOf(identity) === principal.name) return;
  if (!directory.peers.some(({ domain, trusted }) => domain === principal.name && trusted)) {
    throw new ApexError(
      537,
      `${principal.name} is not a trusted intermediary, so it may not relay for ${identity}`,
    );
  }
  // Our own data may come back in a routing loop, but never has a reason to end here.
  if (
    domainOf(identity) === ownDomain &&
    datagram.recipients.some((each) => domainOf(each.identity) === ownDomain)
  ) {
    throw new ApexError(537, `no peer may speak for ${identity} within its own domain`);
  }
}

/** Keys are scoped to their originator, so that nobody's can displace another's. */
function arrivalOf(
  context: Context,
  { principal }: Session,
  datagram: Data & { readonly id?: string },
): Arrival {
  const keyed = readKeyed(datagram.id);
  const { identity } = datagram.originator;
  const id = keyed ? digest(identity, keyed.key).slice(0, 16) : context.randomId();
  if (!keyed || principal.kind !== "peer") return { id, key: id, retry: keyed?.again };
  // Two relays' reports of one outcome share a key, so that only the first is delivered.
  return {
    id: isService(identity) ? keyed.key.slice(0, 16) : id,
    key: keyed.key,
    relays: keyed.relays,
    retry: true,
  };
}
