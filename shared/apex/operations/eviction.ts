/** Telling an application that another has taken its endpoint (RFC 3342 section 1). */

import { connectionKey, connectionTtl, removeHolding } from "../../core/connection/holdings.ts";
import { patiently } from "../../core/connection/patience.ts";
import { OVER_AFTER_MS } from "../../core/limits.ts";
import {
  type Mailbox,
  type MailboxRecord,
  type Member,
  membersOf,
  readRecord,
} from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { arm, type Timer, type Timers } from "../../core/runtime/deadlines.ts";
import type { Key } from "../../core/table.ts";
import { formatOperation } from "../codec/operations.ts";
import { formatDeliveryId, socketTag } from "../relay/delivery-id.ts";
import { announceDetach, detachAll, releaseServiceHoldings } from "../relay/endpoints.ts";
import { postParts } from "../relay/post.ts";
import type { ApexContext } from "../relay/service.ts";

export interface EvictionTimer extends Timer {
  readonly type: "eviction";
  readonly mailbox: string;
  readonly connection: string;
  readonly epoch: string;
}

function toldKey(connection: string, epoch: string): Key {
  return connectionKey(connection, `told#${epoch}`);
}

/** Called before the holders are displaced, in case the handler does not live to tell them. */
export async function expectEviction(
  { context, id: mailbox }: Mailbox,
  holder: MailboxRecord,
): Promise<void> {
  const due = context.clock.now() + OVER_AFTER_MS;
  await all(
    membersOf(holder).map(({ connection, epoch }) =>
      arm<EvictionTimer>(context, { type: "eviction", due, mailbox, connection, epoch }),
    ),
  );
}

/** Tells one whom a newcomer has replaced. */
export async function evict(context: ApexContext, subject: string, member: Member): Promise<void> {
  const { connection, epoch, ref } = member;
  // The transID is free again by the time that its owner hears.
  await all([
    removeHolding(context, connection, { ref, subject, epoch }),
    announceDetach(context, subject, epoch),
  ]);
  const id = formatDeliveryId({ kind: "plain", socket: socketTag(connection), copy: epoch });
  const text = "another application has attached as this endpoint";
  const payload = formatOperation({ type: "terminate", transID: Number(ref), code: 556, text });
  const { result } = await postParts(context, member, [{ kind: "MSG", id, payload }], patiently);
  if (result === "sent")
    await context.table.put({ ...toldKey(connection, epoch), ttl: connectionTtl(context) });
  await (result === "gone"
    ? detachAll(context, connection)
    : releaseServiceHoldings(context, connection, subject));
}

/** A displaced holder who was not told would listen for ever. Once cut off, it attaches again and hears 554. */
async function onEvictionTimer(
  { table, sockets }: Context,
  { mailbox, connection, epoch }: EvictionTimer,
): Promise<void> {
  const [record, told] = await Promise.all([
    readRecord(table, mailbox),
    table.get(toldKey(connection, epoch)),
  ]);
  if (!told && !membersOf(record).some((member) => member.epoch === epoch))
    await sockets.apex.close(connection);
}

export const EVICTION_TIMERS: Timers<Context> = { eviction: { fire: onEvictionTimer } };
