/** WOSP_SendMessage, in its two connectionless forms and on a connection (the paper's section 3.3). */

import * as v from "valibot";
import { MAX_PAYLOAD_BYTES, MAX_RECIPIENTS } from "../../core/limits.ts";
import { all } from "../../core/runtime/context.ts";
import { byteLength, quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { formatMessageId, replyAddressOf } from "../codec/identifiers.ts";
import { Host, Id, Mqid, Port, Triplets, Version } from "../codec/schemas.ts";
import { formatStream } from "../codec/stream.ts";
import { identifyCommands, isCommand, splitBy } from "../codec/triplets.ts";
import type { Close, Triplet } from "../codec/types.ts";
import { advance, readEnd } from "../connections/ends.ts";
import { CONDITIONS } from "../connections/handshake.ts";
import { noteRead } from "../connections/lifecycle.ts";
import { requireUploaded } from "../files/files.ts";
import { send } from "../network/send.ts";
import { mqidOf, newTimestamp, queueOf, queueWith, stampOnce, takesOnlyReplies } from "../queues/names.ts";
import { type Call, type Method, method } from "./method.ts";
import { prefetchForConnection, prefetchForHost, rememberConnection } from "./prefetch.ts";
import { served, unknownQueue } from "./serving.ts";

interface Draft {
  readonly triplets: readonly Triplet[];
  /** Calls with the same key, address and triplets are tries of one message. */
  readonly key?: string | null;
}

interface Composed {
  readonly id: string;
  readonly triplets: readonly Triplet[];
  readonly retry?: boolean;
}

function invalid(why: string): WosError {
  return new WosError("invalid-params", why);
}

/** Its host becomes a packet's addressee, so it must be a node's name as the layer writes it. */
function isCommandId(text: string): boolean {
  const host = replyAddressOf(text)?.host;
  const parsed = v.safeParse(Host, host);
  return parsed.success && parsed.output === host;
}

async function checkTriplets({ context }: Call, triplets: readonly Triplet[]): Promise<void> {
  const replies = triplets.filter(({ type }) => type === "REPLY");
  const stray = replies.find(({ name }) => !isCommandId(name));
  if (stray)
    throw invalid(
      `a REPLY's name must be the identifier of the command that it answers, not ${quote(stray.name)}`,
    );
  const queues = new Set(replies.map(({ name }) => JSON.stringify(replyAddressOf(name))));
  const files = new Set(triplets.filter(({ type }) => type === "FILE").map(({ value }) => value));
  if (Math.max(queues.size, files.size) > MAX_RECIPIENTS) {
    throw new WosError(
      "limit-exceeded",
      `the message's files or the queues that it answers are past the limit of ${MAX_RECIPIENTS}`,
    );
  }
  await all([...files].map((file) => requireUploaded(context, file)));
}

/** A retry gets the timestamp of the first try, so that it has the same identifiers. */
async function stamp(
  { context, node }: Call,
  { key, triplets }: Draft,
  ...address: string[]
): Promise<{ timestamp: string; retry?: boolean }> {
  if (!key) return { timestamp: await newTimestamp(context) };
  return stampOnce(context, node, key, ...address, JSON.stringify(triplets));
}

async function compose(
  call: Call,
  mqid: string,
  stamped: Awaited<ReturnType<typeof stamp>>,
  draft: Draft,
): Promise<Composed> {
  const id = formatMessageId(call.node, mqid, stamped.timestamp);
  const triplets = identifyCommands(draft.triplets, id);
  const bytes = byteLength(formatStream({ triplets }));
  if (bytes > MAX_PAYLOAD_BYTES) {
    throw new WosError(
      "limit-exceeded",
      `the message is ${bytes} bytes as a WOSP stream, past the limit of ${MAX_PAYLOAD_BYTES}`,
    );
  }
  await checkTriplets(call, triplets);
  return { id, triplets, retry: stamped.retry };
}

function receipt({ id, triplets }: Composed, mqid: string): unknown {
  return { id, mqid, commandIds: triplets.filter(isCommand).map(({ value }) => value) };
}

/** Where replies will arrive, and whether that queue is there for nothing but awaiting them. */
async function replyQueue(
  call: Call,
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
  call: Call,
  draft: Draft,
  host: string,
  version: string,
  replyTo?: string | null,
): Promise<unknown> {
  if (draft.triplets.length === 0) throw invalid("a connectionless message needs at least one triplet");
  const [{ mqid, awaited }, stamped] = await Promise.all([
    replyQueue(call, version, replyTo),
    stamp(call, draft, host, version),
  ]);
  const message = await compose(call, mqid, stamped, draft);
  const { id, retry } = message;
  // A reply goes to the node that its command came from, whichever `host` the rest is for.
  const shares = splitBy(
    message.triplets,
    (head) => (head?.type === "REPLY" && replyAddressOf(head.name)?.host) || host,
  );
  await all(
    [...shares].map(([to, triplets]) =>
      send(call.context, {
        kind: "connectionless",
        id,
        from: call.node,
        to,
        version,
        stream: formatStream({ triplets }),
        awaited,
        retry,
      }),
    ),
  );
  return receipt(message, mqid);
}

async function sendOnConnection(call: Call, draft: Draft, mqid: string, close?: Close): Promise<unknown> {
  const { context, node } = call;
  if (draft.triplets.length === 0 && !close) throw invalid("a message needs at least one triplet, or close");
  const [before, stamped] = await Promise.all([
    readEnd(context, { node, mqid }),
    stamp(call, draft, mqid, close ?? ""),
  ]);
  const message = await compose(call, mqid, stamped, draft);
  // After a lost answer, or when both ends asked at once, the connection has closed without this.
  if (close && before?.state === "removed" && before.lastRead && draft.triplets.length === 0)
    return receipt(message, mqid);

  const { end: known, record } = await served(call, mqid);
  if (!known) throw invalid(`${mqid} is not a connection; a connectionless message needs host and version`);
  // A close may be repeated, but the peer takes nothing new after the first.
  const hasClosed = known.state === "closing" || known.state === "closed";
  if (hasClosed && draft.triplets.length > 0 && !message.retry) {
    throw new WosError("wrong-state", `the connection ${mqid} ${CONDITIONS[known.state]}`);
  }
  const { end, allowed } = await advance(context, known, `send-${close ?? "data"}`);
  if (!allowed) throw new WosError("wrong-state", `the connection ${mqid} ${CONDITIONS[end.state]}`);

  rememberConnection(call, end);
  const { id, triplets, retry } = message;
  const route = {
    from: node,
    to: end.peer,
    version: end.queue.version,
    mqid: end.peerMqid ?? "",
    replyTo: mqid,
  };
  await send(context, { kind: "connection", id, ...route, stream: formatStream({ triplets, close }), retry });
  // To agree to the peer's request is to have read it.
  if (close) await noteRead(context, end, close === "acknowledge" ? [...record.main.out] : []);
  return receipt(message, mqid);
}

async function counted({ context }: Call, sending: Promise<unknown>): Promise<unknown> {
  try {
    const sent = await sending;
    context.metrics.count("Accepted", 1);
    return sent;
  } catch (error) {
    if (error instanceof WosError) context.metrics.count("Refused", 1);
    throw error;
  }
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
    (call, { host, version, mqid, close, ...draft }) => {
      if (!host) {
        if (!mqid)
          throw invalid("give host and version for a connectionless message, or a connection's mqid");
        return counted(
          call,
          sendOnConnection(prefetchForConnection(call, mqid), draft, mqid, close ?? undefined),
        );
      }
      if (!version) throw invalid('"version" is missing');
      if (close) throw invalid("close belongs to a connection, which is addressed by mqid without host");
      return counted(
        call,
        sendConnectionless(prefetchForHost(call, host, version, draft.triplets), draft, host, version, mqid),
      );
    },
  ),
};
