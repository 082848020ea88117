/** WOSP_SendMessage, in its two connectionless forms and on a connection (the paper's section 3.3). */

import * as v from "valibot";
import { all } from "../../core/runtime/context.ts";
import { WosError } from "../codec/error.ts";
import { replyAddressOf } from "../codec/identifiers.ts";
import { Host, Id, Mqid, Port, Triplets, Version } from "../codec/schemas.ts";
import { formatStream } from "../codec/stream.ts";
import { isCommand, splitBy } from "../codec/triplets.ts";
import type { Close, Triplet } from "../codec/types.ts";
import { advance, type End, readEnd } from "../connections/ends.ts";
import { CONDITIONS } from "../connections/handshake.ts";
import { noteRead } from "../connections/lifecycle.ts";
import { send } from "../network/send.ts";
import { mqidOf, queueOf, queueWith, takesOnlyReplies } from "../queues/names.ts";
import { type Composed, compose, type Draft, invalid, stamp } from "./compose.ts";
import { type Method, type MethodCall, method } from "./method.ts";
import { prefetchForConnection, prefetchForHost, rememberConnection } from "./prefetch.ts";
import { served, unknownQueue } from "./serving.ts";

interface Address {
  readonly host?: string | null;
  readonly version?: string | null;
  readonly mqid?: string | null;
  readonly close?: Close | null;
}

interface Sent {
  readonly id: string;
  /** Where replies will arrive. */
  readonly mqid: string;
  readonly commandIds: readonly string[];
}

export const SENDING: Readonly<Record<string, Method>> = {
  WOSP_SendMessage: method(
    {
      triplets: v.nullish(Triplets, []),
      host: v.nullish(Host),
      port: Port,
      version: v.nullish(Version),
      mqid: v.nullish(Mqid),
      close: v.nullish(v.picklist(["request", "acknowledge"])),
      key: v.nullish(Id),
    },
    (call, { triplets, key, ...address }) => counted(call, sendTo(call, address, { triplets, key })),
  ),
};

/** A `host` makes it connectionless. Without one, `mqid` names a connection. */
function sendTo(call: MethodCall, { host, version, mqid, close }: Address, draft: Draft): Promise<Sent> {
  if (!host) {
    if (!mqid) throw invalid("give host and version for a connectionless message, or a connection's mqid");
    return sendOnConnection(prefetchForConnection(call, mqid), draft, mqid, close ?? undefined);
  }
  if (!version) throw invalid('"version" is missing');
  if (close) throw invalid("close belongs to a connection, which is addressed by mqid without host");
  return sendConnectionless(prefetchForHost(call, host, version, draft.triplets), draft, host, version, mqid);
}

async function counted({ context }: MethodCall, sending: Promise<Sent>): Promise<Sent> {
  try {
    const result = await sending;
    context.metrics.count("Accepted", 1);
    return result;
  } catch (error) {
    if (error instanceof WosError) context.metrics.count("Refused", 1);
    throw error;
  }
}

function sent({ id, triplets }: Composed, mqid: string): Sent {
  return { id, mqid, commandIds: triplets.filter(isCommand).map(({ value }) => value) };
}

/** Where replies will arrive, and whether that queue is there for nothing but awaiting them. */
async function replyQueue(
  call: MethodCall,
  version: string,
  mqid: string | null | undefined,
): Promise<{ mqid: string; awaited?: true }> {
  const { context, node } = call;
  if (!mqid) return { mqid: await mqidOf(context, queueOf(node, "connectionless", version)) };
  const queue = await queueWith(context, node, mqid);
  if (!queue) throw unknownQueue(call, mqid);
  if (queue.type !== "connectionless")
    throw invalid(`replies go to a connectionless queue, and ${mqid} is a ${queue.type} queue`);
  return { mqid, awaited: takesOnlyReplies(queue) || undefined };
}

async function sendConnectionless(
  call: MethodCall,
  draft: Draft,
  host: string,
  version: string,
  replyTo?: string | null,
): Promise<Sent> {
  if (draft.triplets.length === 0) throw invalid("a connectionless message needs at least one triplet");
  const [{ mqid, awaited }, stamped] = await Promise.all([
    replyQueue(call, version, replyTo),
    stamp(call, draft, host, version),
  ]);
  const message = await compose(call, mqid, stamped, draft);
  const heading = {
    kind: "connectionless",
    id: message.id,
    from: call.node,
    version,
    awaited,
    retry: message.retry,
  } as const;

  // A reply goes to the node that its command came from, whichever `host` the rest is for.
  const nodeFor = (head?: Triplet): string =>
    (head?.type === "REPLY" && replyAddressOf(head.name)?.host) || host;
  const parts = [...splitBy(message.triplets, nodeFor)];
  await all(
    parts.map(([to, triplets]) => send(call.context, { ...heading, to, stream: formatStream({ triplets }) })),
  );
  return sent(message, mqid);
}

function wrongState({ mqid, state }: End): WosError {
  return new WosError("wrong-state", `the connection ${mqid} ${CONDITIONS[state]}`);
}

async function sendOnConnection(call: MethodCall, draft: Draft, mqid: string, close?: Close): Promise<Sent> {
  const { context, node } = call;
  const hasContent = draft.triplets.length > 0;
  if (!hasContent && !close) throw invalid("a message needs at least one triplet, or close");
  const [before, stamped] = await Promise.all([
    readEnd(context, { node, mqid }),
    stamp(call, draft, mqid, close ?? ""),
  ]);
  const message = await compose(call, mqid, stamped, draft);
  // After a lost answer, or when both ends asked at once, the connection has closed without this.
  const hasClosedCleanly = before?.state === "removed" && before.lastRead;
  if (hasClosedCleanly && !hasContent) return sent(message, mqid);

  const { end: known, record } = await served(call, mqid);
  if (!known) throw invalid(`${mqid} is not a connection; a connectionless message needs host and version`);
  // A close may be repeated, but the peer takes nothing new after the first.
  const hasSentClose = known.state === "closing" || known.state === "closed";
  if (hasSentClose && hasContent && !message.retry) throw wrongState(known);
  const { end, allowed } = await advance(context, known, `send-${close ?? "data"}`);
  if (!allowed) throw wrongState(end);

  rememberConnection(call, end);
  const { id, triplets, retry } = message;
  const heading = {
    id,
    from: node,
    to: end.peer,
    version: end.queue.version,
    mqid: end.peerMqid ?? "",
    replyTo: mqid,
  };
  await send(context, { kind: "connection", ...heading, stream: formatStream({ triplets, close }), retry });
  // Agreeing to the peer's request to close also acknowledges the message that carried it.
  if (close) await noteRead(context, end, close === "acknowledge" ? [...record.main.out] : []);
  return sent(message, mqid);
}
