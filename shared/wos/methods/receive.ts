/** Fetching messages (the paper's section 3.2), and acknowledging them. */

import * as v from "valibot";
import { SECOND } from "../../core/limits.ts";
import {
  awaitConfirmation,
  closeWait,
  firstIdOf,
  type MailboxRecord,
  openWait,
  readMailbox,
  recordAnswers,
  take,
} from "../../core/mailbox/index.ts";
import { AGAIN, retryOnConflict } from "../../core/runtime/context.ts";
import { WosError } from "../codec/error.ts";
import { success } from "../codec/rpc.ts";
import { Id, Mqid, Seconds } from "../codec/schemas.ts";
import type { Message } from "../codec/types.ts";
import { readEnd, refOf } from "../connections/ends.ts";
import { noteRead } from "../connections/lifecycle.ts";
import { messageIn } from "../network/packet.ts";
import { noteProgress } from "../queues/default-servers.ts";
import { entryIdOf } from "../queues/mailboxes.ts";
import { waitFor } from "../socket/outlet.ts";
import { postOrCut } from "../socket/post.ts";
import { DEFERRED, type Method, type MethodCall, method } from "./method.ts";
import { type Served, served, servedUnlessClosed, unknownQueue } from "./serving.ts";

/** Gives the record afterwards, or nothing if that was a connection's last message and its queue is gone. */
async function remove(
  call: MethodCall,
  serving: Served,
  entries: readonly string[],
): Promise<MailboxRecord | undefined> {
  const { context, session } = call;
  const { mailbox, queue } = serving;
  // The acknowledgement is noted first, since an end whose last message is gone unnoted would never be removed.
  const end = serving.end && (await readEnd(context, refOf(serving.end)));
  if (end && (await noteRead(context, end, entries))) return undefined;
  const record = await recordAnswers(mailbox, session, entries);
  context.metrics.count("Delivered", entries.length);
  context.log.debug("answered", { mailbox: mailbox.id, ids: entries });
  await noteProgress(mailbox, queue);
  return record;
}

/** Acknowledges what the application is known to have been sent. What this batch handed out is not yet posted. */
export async function acknowledgeHanded(
  call: MethodCall,
  serving: Served,
): Promise<MailboxRecord | undefined> {
  if (call.exchange.handed.has(serving.mailbox.id)) return serving.record;
  const { epoch } = serving.holding;
  const record = await awaitConfirmation(serving.mailbox, epoch, serving.record);
  const { out } = record.main;
  return out.size > 0 && !record.wait && record.epoch === epoch ? remove(call, serving, [...out]) : record;
}

function alreadyWaiting(mqid: string): WosError {
  return new WosError("already-waiting", `a wait on the queue ${mqid} is still open`);
}

async function next(call: MethodCall, serving: Served): Promise<Message | null> {
  const { mailbox, queue, holding, end } = serving;
  if (serving.record.wait || call.exchange.waits.has(mailbox.id)) throw alreadyWaiting(holding.ref);
  const record = await acknowledgeHanded(call, serving);
  if (!record) throw unknownQueue(call, holding.ref, end && { ...end, state: "closed" });
  if (record.epoch !== holding.epoch) throw displaced(holding.ref);

  const {
    entries: [entry],
    answering,
  } = await take(mailbox, record, 1);
  if (!entry || answering === undefined) {
    await noteProgress(mailbox, queue);
    return null;
  }
  call.exchange.handed.set(mailbox.id, { epoch: holding.epoch, answering });
  return messageIn(entry);
}

function displaced(mqid: string): WosError {
  return new WosError("not-registered", `this application is no longer the server of the queue ${mqid}`);
}

function wait({ context, id }: MethodCall, { mailbox, holding }: Served, until: number): Promise<void> {
  const token = waitFor(context, id);
  return retryOnConflict<void>(context, "the queue", async () => {
    const record = await awaitConfirmation(mailbox, holding.epoch, await readMailbox(mailbox));
    if (record.epoch !== holding.epoch) throw displaced(holding.ref);
    if (record.wait) throw alreadyWaiting(holding.ref);
    return (await openWait(mailbox, record, token, until)) ? undefined : AGAIN;
  });
}

/** Answers the queue's open wait with `null`, be it stored or earlier in this batch. */
export async function cancelWait(
  { context, session, exchange }: MethodCall,
  { mailbox, record }: Served,
): Promise<void> {
  const early = exchange.waits.get(mailbox.id);
  if (early) {
    exchange.waits.delete(mailbox.id);
    await postOrCut(context, session.connection, success(early.id, null));
  }
  if (record.wait) await closeWait(mailbox, record.wait);
}

/** The entry of a message that has been handed out. Nothing if it has been answered already. */
function handedEntry({ record, holding }: Served, id: string): string | undefined {
  const { out, deferred, done } = record.main;
  const isIt = (entry: string): boolean => firstIdOf(entry) === entryIdOf(id);
  const entry = [...out].find(isIt);
  if (entry || [...deferred, ...done].some(isIt)) return entry;
  const why = `no message with that id is waiting to be acknowledged on the queue ${holding.ref}`;
  throw new WosError("unknown-message", why);
}

export const RECEIVING: Readonly<Record<string, Method>> = {
  WOS_GetMessage: method({ mqid: Mqid }, async (call, { mqid }) => next(call, await served(call, mqid))),

  WOS_WaitForMessage: method({ mqid: Mqid, timeout: v.nullish(Seconds) }, async (call, { mqid, timeout }) => {
    const { context, session, id, exchange } = call;
    const due = context.clock.now() + Math.ceil((timeout ?? Infinity) * SECOND);
    const until = Math.min(due, session.principal.scope?.until ?? due);
    const serving = await served(call, mqid);
    const message = await next(call, serving);
    if (message || timeout === 0) return message;
    exchange.waits.set(serving.mailbox.id, { id, start: () => wait(call, serving, until) });
    return DEFERRED;
  }),

  WOS_CancelWait: method({ mqid: Mqid }, async (call, { mqid }) => {
    const serving = await servedUnlessClosed(call, mqid);
    if (serving) await cancelWait(call, serving);
    return null;
  }),

  WOS_Acknowledge: method({ mqid: Mqid, id: Id }, async (call, { mqid, id }) => {
    const serving = await servedUnlessClosed(call, mqid);
    if (!serving) return null;
    const entry = handedEntry(serving, id);
    if (entry) await remove(call, serving, [entry]);
    return null;
  }),

  WOS_Defer: method({ mqid: Mqid, id: Id }, async (call, { mqid, id }) => {
    const serving = await served(call, mqid);
    if (serving.end)
      throw new WosError("wrong-state", `${mqid} is a connection, whose messages cannot be put off`);
    const entry = handedEntry(serving, id);
    if (!entry) return null;
    await recordAnswers(serving.mailbox, call.session, [entry], "deferred");
    await noteProgress(serving.mailbox, serving.queue);
    return null;
  }),
};
