/** One node's end of a connection, stored under its MQID and moved through the handshake's table. */

import { DAY } from "../../core/limits.ts";
import type { Ports } from "../../core/ports.ts";
import { AGAIN, retryOnConflict } from "../../core/runtime/context.ts";
import { ttlAt } from "../../core/table.ts";
import { type MqidRecord, mqidKey } from "../queues/names.ts";
import { type Event, nextState, type State } from "./handshake.ts";

/** A removed end is remembered for a while, so that a late call or packet is told what became of it. */
const REMEMBERED_MS = DAY;

export interface End extends MqidRecord {
  readonly mqid: string;
  readonly state: State;
  readonly isCaller?: boolean;
  readonly peer: string;
  /** The peer's end, which a caller learns from the acceptance. */
  readonly peerMqid?: string;
  /** The id of the connection request, and when it lapses. */
  readonly request: string;
  readonly answerBy: number;
  /** The id of the peer's last entry, and whether the server has acknowledged it. */
  readonly last?: string;
  readonly lastRead?: boolean;
  /** The kind of packet that tells the peer that this end has been abandoned. */
  readonly notice?: "reject" | "broken";
  /** While it has no server: when the connection breaks. */
  readonly breaksAt?: number;
}

export interface EndRef {
  readonly node: string;
  readonly mqid: string;
}

export function refOf({ queue, mqid }: End): EndRef {
  return { node: queue.node, mqid };
}

export async function readEnd(ports: Ports, { node, mqid }: EndRef): Promise<End | undefined> {
  const record = await ports.table.get<End>(mqidKey(node, mqid));
  return record?.queue.type === "connection" ? record : undefined;
}

/** Applies an event if the table allows it. Gives the end as it then is, and whether it was allowed. */
export function advance(
  ports: Ports,
  known: End,
  event: Event,
  fields: (end: End) => Partial<End> = () => ({}),
): Promise<{ end: End; allowed: boolean }> {
  return retryOnConflict(ports, "the connection", async (attempt) => {
    const end =
      attempt === 0 ? known : ((await readEnd(ports, refOf(known))) ?? { ...known, state: "removed" });
    const state = nextState(end.state, event);
    if (!state) return { end, allowed: false };
    if (state === end.state) return { end, allowed: true };
    const set = { ...fields(end), state };
    const moved = await ports.table.update<End>({ pk: end.pk, sk: end.sk }, { set }, [
      ["state", "=", end.state],
    ]);
    return moved ? { end: moved, allowed: true } : AGAIN;
  });
}

export function amend(ports: Ports, { pk, sk }: End, set: Partial<End>): Promise<End | undefined> {
  return ports.table.update<End>({ pk, sk }, { set }, [["state", "present"]]);
}

export async function markRemoved(ports: Ports, end: End): Promise<void> {
  await amend(ports, end, { state: "removed", ttl: ttlAt(ports.clock.now() + REMEMBERED_MS) });
}
