/** Messages that are paused or set aside, as an operator sees them. */

import { parseOperation } from "../shared/apex/codec/operations.ts";
import type { Data } from "../shared/apex/codec/types.ts";
import { formatDeliveryId } from "../shared/apex/relay/delivery-id.ts";
import { attemptOf, entryIn, firstIdOf, mailboxKey, type Parked } from "../shared/core/mailbox/index.ts";
import { byteLength } from "../shared/core/values/text.ts";
import { decodePacket } from "../shared/wos/network/packet.ts";
import { queueNamed, WOS_MAILBOX } from "../shared/wos/queues/names.ts";

export interface ParkedMessage {
  readonly mailbox: string;
  readonly entry: string;
  readonly state: Parked["state"];
  /** As the reader saw it, in `message.id`. */
  readonly id: string;
  /** An endpoint or a node. */
  readonly to: string;
  readonly from: string;
  /** For a WOS message. */
  readonly version?: string;
  readonly attempts: number;
  readonly since: number;
  readonly bytes: number;
}

export function describeParked(item: Parked): ParkedMessage {
  const { pk, state, since, name = "" } = item;
  const { id: entry, body } = entryIn(item);
  const mailbox = pk.slice(mailboxKey("").pk.length);
  const common = { mailbox, entry, state, since, attempts: attemptOf(entry) - 1, bytes: byteLength(body) };
  if (mailbox.startsWith(WOS_MAILBOX)) {
    const { id, from, version } = decodePacket(body);
    return { ...common, id, from, to: queueNamed(name).node, version };
  }
  const id = formatDeliveryId({ kind: "held", mailbox, lane: "main", entry: firstIdOf(entry) });
  return { ...common, id, from: (parseOperation(body) as Data).originator.identity, to: name };
}
