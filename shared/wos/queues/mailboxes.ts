/** WOS queues as mailboxes, and how packets go into them. */

import { DAY } from "../../core/limits.ts";
import {
  alreadyHeld,
  describeAllowance,
  type Held,
  type HoldRequest,
  hold,
  type Mailbox,
  type MailboxRecord,
  senderTag,
} from "../../core/mailbox/index.ts";
import { digest } from "../../core/values/digest.ts";
import { WosError } from "../codec/error.ts";
import type { WosContext } from "../context.ts";
import { encodePacket, type Packet } from "../network/packet.ts";
import { mailboxIdOf, nameOf, type Queue, type QueueAndRecord, takesOnlyReplies } from "./names.ts";

/** A queue that takes only replies can be reached only by its MQID. That lapses, so its messages expire too. */
const REPLIES_KEPT_MS = 7 * DAY;

export function queueMailbox(context: WosContext, queue: Queue | string): Mailbox {
  return {
    context,
    id: typeof queue === "string" ? queue : mailboxIdOf(queue),
    lane: "main",
    outlet: context.outletFor(context),
  };
}

export function entryIdOf(messageId: string): string {
  return digest(messageId).slice(0, 16);
}

export interface Enqueuing {
  readonly expiresAt?: number;
  /** Set for a packet that ends a connection, which a full queue must not hold up. */
  readonly overQuota?: boolean;
  /** The time of sending, if any server of the version could take it. */
  readonly transferableAt?: number;
}

export function enqueue(
  context: WosContext,
  { queue, record }: QueueAndRecord,
  packet: Packet,
  { expiresAt, overQuota = packet.promised, transferableAt }: Enqueuing = {},
): Promise<void> {
  return holdPacket(queueMailbox(context, queue), record, packet, {
    name: nameOf(queue),
    description: `the ${queue.type} queue on ${queue.node}`,
    id: entryIdOf(packet.id),
    payer: overQuota ? undefined : packet.from,
    expiresAt: takesOnlyReplies(queue) ? context.clock.now() + REPLIES_KEPT_MS : expiresAt,
    overQuota,
    transferableAt,
  });
}

interface Placing extends Enqueuing, Pick<HoldRequest, "name" | "payer"> {
  /** Why it cannot be taken, unless an earlier try has stored it. */
  readonly refusal?: Held["result"];
  readonly id: string;
  /** What to call the mailbox if it is full. */
  readonly description: string;
}

export async function holdPacket(
  mailbox: Mailbox,
  record: MailboxRecord,
  packet: Packet,
  placing: Placing,
): Promise<void> {
  const { settings } = mailbox.context;
  const { id, description, expiresAt, refusal, ...request } = placing;
  const { retry } = packet;
  if (retry && (await alreadyHeld(mailbox, [id])).has(id)) return;

  const entries = [{ id, body: encodePacket(packet), sender: senderTag(packet.from), expiresAt }];
  const remember = retry === undefined ? undefined : "each";
  const result = refusal ?? (await hold(mailbox, record, { ...request, entries, retry, remember })).result;
  if (result === "full") {
    const limit = `${settings.mailboxMessages} messages or ${settings.mailboxBytes} bytes`;
    throw new WosError("queue-full", `${description} is full: the limit is ${limit}`);
  }
  if (result === "over-allowance")
    throw new WosError("limit-exceeded", `${packet.from} ${describeAllowance(settings)}`);
}
