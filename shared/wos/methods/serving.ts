/** Who serves a queue: becoming its server, and proving to be it. An MQID alone gives no right. */

import { addHolding, type Holding, holdingsOf, removeHolding } from "../../core/connection/holdings.ts";
import { claimMailbox, type Mailbox, type MailboxRecord, readMailbox } from "../../core/mailbox/index.ts";
import { quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { amend, type End, readEnd } from "../connections/ends.ts";
import { CONDITIONS, hasEnded } from "../connections/handshake.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { mailboxIdOf, nameOf, type Queue, queueNamed, queueOf, queueWith } from "../queues/names.ts";
import type { MethodCall } from "./method.ts";

export interface Served {
  readonly queue: Queue;
  readonly mailbox: Mailbox;
  readonly record: MailboxRecord;
  readonly holding: Holding;
  /** For a connection's queue. */
  readonly end?: End;
}

/** A default server's token is good for its own queue, and for the connections that it is asked for. */
export function isInScope({ session }: MethodCall, queue: Queue): boolean {
  const { scope } = session.principal;
  if (!scope || scope.queue === mailboxIdOf(queue)) return true;
  return (
    queue.type === "connection" &&
    scope.queue === mailboxIdOf(queueOf(queue.node, "connection-request", queue.version))
  );
}

export function outOfScope(): WosError {
  return new WosError(
    "forbidden",
    "a default server's token is good only for the queue that it was launched for",
  );
}

export function unknownQueue({ node }: MethodCall, mqid: string, end?: End): WosError {
  const why = end
    ? `the connection ${mqid} ${CONDITIONS[end.state]}, and its queue is removed`
    : `${node} has no queue ${quote(mqid)}`;
  return new WosError("unknown-queue", why);
}

/** Makes the caller the queue's server. False if it has one. */
export async function serve(call: MethodCall, queue: Queue, mqid: string): Promise<boolean> {
  if (!isInScope(call, queue)) throw outOfScope();
  const { context, session } = call;
  const { connection, instance } = session;
  const { scope } = session.principal;
  const mailbox = queueMailbox(context, queue);
  const holding: Holding = { ref: mqid, subject: mailbox.id, epoch: context.randomId() };
  const added = await addHolding(context, connection, holding);
  if (added === "ref-in-use") return false;
  if (added === "too-many") {
    const limit = context.settings.holdingsPerConnection;
    throw new WosError("limit-exceeded", `this connection is at the limit of ${limit} queues`);
  }
  const reader = {
    api: "wos",
    mode: "pull",
    ref: mqid,
    instance,
    ...(scope && { until: scope.until }),
  } as const;
  const claimed = await claimMailbox(mailbox, {
    name: nameOf(queue),
    connection,
    epoch: holding.epoch,
    reader,
  });
  if (!claimed) await removeHolding(context, connection, holding);
  return claimed !== undefined;
}

async function current({ context, session }: MethodCall, mqid: string): Promise<Served | undefined> {
  const [holdings, end] = await Promise.all([
    holdingsOf(context, session.connection),
    readEnd(context, { node: session.principal.name, mqid }),
  ]);
  const holding = holdings.find(({ ref }) => ref === mqid);
  if (!holding) return undefined;
  const mailbox = queueMailbox(context, holding.subject);
  const record = await readMailbox(mailbox);
  return record.epoch === holding.epoch && record.name
    ? { queue: queueNamed(record.name), mailbox, record, holding, end }
    : undefined;
}

/**
 * The queue, which the caller must serve. Connections need no registration (the paper's section 3.1): one
 * that has been handed over or cut off goes to the first application on its node that uses it.
 */
export async function served(call: MethodCall, mqid: string): Promise<Served> {
  const { context, node } = call;
  const mine = await current(call, mqid);
  const end = mine ? mine.end : await readEnd(context, { node, mqid });
  if (end && hasEnded(end.state)) throw unknownQueue(call, mqid, end);
  if (mine) return mine;

  if (end?.state === "calling" || end?.state === "ringing") {
    throw new WosError("wrong-state", `the connection ${mqid} ${CONDITIONS[end.state]}`);
  }
  if (end) {
    if (await serve(call, end.queue, mqid)) await amend(context, end, { breaksAt: undefined });
    const adopted = await current(call, mqid);
    if (adopted) return adopted;
    throw new WosError("not-registered", `the connection ${mqid} is served by another application`);
  }
  if (!(await queueWith(context, node, mqid))) throw unknownQueue(call, mqid);
  throw new WosError(
    "not-registered",
    `only the server of the queue ${mqid} may use it; register for it first`,
  );
}

/** Like `served`, but gives nothing for a connection that was read to its end, and so has removed itself. */
export async function servedUnlessClosed(call: MethodCall, mqid: string): Promise<Served | undefined> {
  try {
    return await served(call, mqid);
  } catch (error) {
    const end =
      error instanceof WosError ? await readEnd(call.context, { node: call.node, mqid }) : undefined;
    if (end?.state === "removed" && end.lastRead) return undefined;
    throw error;
  }
}
