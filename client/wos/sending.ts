/** Sending a WOSP message, with or without a connection. */

import { describe, strayKeyFault } from "../arguments.ts";
import { randomKey } from "../ids.ts";
import { COMMAND_FIELDS, type Command, type TripletInput, toTriplets } from "./commands.ts";
import { type Rpc, refuseIf } from "./rpc.ts";

export type Payload = Command | readonly TripletInput[];

export interface Sent {
  readonly id: string;
  /** Where replies will arrive. */
  readonly mqid: string;
  readonly commandIds: readonly string[];
}

/** A copy that shares nothing with the caller's objects. */
export function tripletsIn(payload: Payload): TripletInput[] {
  if (Array.isArray(payload)) return payload.map((triplet) => ({ ...triplet }));
  if (typeof payload !== "object" || !payload)
    refuseIf(`a command must be an object with a name, not ${describe(payload)}`);
  refuseIf(strayKeyFault("a command", payload, COMMAND_FIELDS));
  return toTriplets(payload as Command);
}

/** WOSP_SendMessage, in order and under a key, so that sending it again makes no second copy. */
export async function sendMessage(
  rpc: Rpc,
  address: object,
  payload: Payload,
  signal?: AbortSignal,
): Promise<Sent> {
  const triplets = tripletsIn(payload);
  return rpc.call(
    "WOSP_SendMessage",
    { ...address, triplets, key: randomKey() },
    { lane: "ordered", signal },
  );
}
