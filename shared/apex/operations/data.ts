/** RFC 3340 section 4.4.4.1, for all the consecutive datagrams of one WebSocket message at once. */

import { connectionKey, type HoldingsRecord, holdingsIn } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import { readKeyed } from "../codec/message-id.ts";
import type { Data, Part, Status } from "../codec/types.ts";
import { noticePart } from "../relay/post.ts";
import type { ApexContext, Origin } from "../relay/service.ts";
import { type Precondition, submit } from "../relay/submit.ts";

export interface Outcomes {
  /** For each datagram, why it was refused, or nothing for `ok`. */
  readonly refusals: readonly (Status | undefined)[];
  /** What services have answered. A client repeats a datagram with a key until it has `ok`, so those answers go ahead. */
  readonly ahead: readonly Part[];
  readonly behind: readonly Part[];
}

/** `stalled` has the flows in which a datagram of the same WebSocket message has been refused. */
export async function data(
  context: ApexContext,
  { principal, connection, batch, lean }: Session,
  datagrams: readonly (Data & { readonly id?: string })[],
  stalled: Set<string>,
): Promise<Outcomes> {
  const submissions = datagrams.map((datagram) => ({ data: datagram, keyed: readKeyed(datagram.id) }));
  const [ahead, behind]: [Part[], Part[]] = [[], []];
  const origin: Origin = {
    socket: { connection, batch },
    answer({ retry }, { id, payload }) {
      (retry === undefined ? behind : ahead).push(noticePart(connection, id, payload));
    },
  };
  // A lean client sends only while it is attached. Its token is checked all the same, as it is over HTTP.
  const entrance =
    principal.kind === "peer" ? bound(connection) : { ...(!lean && attached(connection)), origin };
  return { refusals: await submit(context, principal, submissions, entrance, stalled), ahead, behind };
}

/** Section 4.5.1. The directory has the originators' records anyway. */
function attached(connection: string): Precondition {
  return {
    needs: ({ originator: { identity: address } }, directory) => ({
      to: "originate",
      address,
      isAttached: directory.isAttached(address, connection),
    }),
  };
}

/** Section 4.5.2. */
function bound(connection: string): Precondition {
  const key = connectionKey(connection);
  return {
    reads: [key],
    needs: (_data, directory) => ({
      to: "relay",
      isBound: holdingsIn(directory.item<HoldingsRecord>(key)).length > 0,
    }),
  };
}
