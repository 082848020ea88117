/** WOS queues as mailboxes: what goes into them, and how it comes out as the answer to a wait. */

import { endConnection } from "../../core/connection/holdings.ts";
import { DAY } from "../../core/limits.ts";
import { type Mailbox, type Outlet, readMailbox } from "../../core/mailbox/mailbox.ts";
import { senderTag } from "../../core/mailbox/quota.ts";
import { leaveMailbox } from "../../core/mailbox/reading/readers.ts";
import type { MailboxRecord } from "../../core/mailbox/record.ts";
import { describeAllowance } from "../../core/mailbox/writing/allowance.ts";
import { type Held, type HoldRequest, hold } from "../../core/mailbox/writing/hold.ts";
import { alreadyHeld } from "../../core/mailbox/writing/repeats.ts";
import type { Context } from "../../core/runtime/context.ts";
import { digest } from "../../core/values/digest.ts";
import { WosError } from "../codec/error.ts";
import { type CallId, success } from "../codec/rpc.ts";
import { awaitNextServer } from "../connections/lifecycle.ts";
import { encodePacket, messageIn, type Packet } from "../network/packet.ts";
import { postResponse } from "../socket/post.ts";
import { serveByDefault } from "./default-servers.ts";
import { mailboxIdOf, nameOf, type Queue, queueNamed, type Seen, takesOnlyReplies } from "./names.ts";
import { passToAnotherServer } from "./succession.ts";

/** Only its MQID leads to a queue that takes only replies, and that lapses, so its messages must too. */
const REPLIES_KEPT_MS = 7 * DAY;

export function queueMailbox(context: Context, queue: Queue | string): Mailbox {
  return { context, id: typeof queue === "string" ? queue : mailboxIdOf(queue), lane: "main", outlet };
}

export function entryIdOf(messageId: string): string {
  return digest(messageId).slice(0, 16);
}

/** A wait as the mailbox stores it: unique, and holding the id of the call to answer. */
export function waitFor(context: Context, call: CallId): string {
  return JSON.stringify([context.randomId(), call]);
}

export interface Enqueuing {
  readonly expiresAt?: number;
  /** For what ends a connection, which a full queue must not hold up. */
  readonly overQuota?: boolean;
  /** Any server of the version could take it. */
  readonly transferable?: "new";
}

export function enqueue(
  context: Context,
  { queue, record }: Seen,
  packet: Packet,
  { expiresAt, overQuota = packet.promised, transferable }: Enqueuing = {},
): Promise<void> {
  return holdPacket(queueMailbox(context, queue), record, packet, {
    name: nameOf(queue),
    description: `the ${queue.type} queue on ${queue.node}`,
    id: entryIdOf(packet.id),
    payer: overQuota ? undefined : packet.from,
    expiresAt: takesOnlyReplies(queue) ? context.clock.now() + REPLIES_KEPT_MS : expiresAt,
    overQuota,
    transferable,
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

/** Ends a registration. A connection then waits `graceMs` for its next server. */
export async function endRegistration(mailbox: Mailbox, epoch: string, graceMs?: number): Promise<void> {
  const record = await readMailbox(mailbox);
  if (record.epoch !== epoch || !record.name) return;
  const queue = queueNamed(record.name);
  await leaveMailbox(mailbox, epoch);
  if (queue.type === "connection") await awaitNextServer(mailbox.context, queue, graceMs);
}

/** Ends every registration of a socket that has closed. */
export function endRegistrations(context: Context, connection: string, graceMs?: number): Promise<void> {
  return endConnection(context, connection, ({ subject, epoch }) =>
    endRegistration(queueMailbox(context, subject), epoch, graceMs),
  );
}

const outlet: Outlet = {
  async deliver({ context }, { connection = "", wait = "" }, [entry]) {
    const [, call] = JSON.parse(wait);
    const message = entry ? messageIn(entry) : null;
    const result = await postResponse(context, connection, success(call, message));
    return { sent: entry && result === "sent" ? 1 : 0, result };
  },

  async lost(mailbox, { epoch = "", connection = "" }) {
    await endRegistration(mailbox, epoch);
    await endRegistrations(mailbox.context, connection);
  },

  async unattended(mailbox, record) {
    return (await passToAnotherServer(mailbox, record)) ? undefined : serveByDefault(mailbox, record);
  },
};
