/** Turning what an application gives to WOSP_SendMessage into a message: its identifiers, and the checks. */

import * as v from "valibot";
import { MAX_PAYLOAD_BYTES, MAX_RECIPIENTS } from "../../core/limits.ts";
import { all } from "../../core/runtime/context.ts";
import { byteLength, quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { formatMessageId, replyAddressOf } from "../codec/identifiers.ts";
import { Host } from "../codec/schemas.ts";
import { formatStream } from "../codec/stream.ts";
import { identifyCommands } from "../codec/triplets.ts";
import type { Triplet } from "../codec/types.ts";
import { requireUploaded } from "../files/files.ts";
import { newTimestamp, stampOnce } from "../queues/names.ts";
import type { MethodCall } from "./method.ts";

export interface Draft {
  readonly triplets: readonly Triplet[];
  /** Calls with the same key, address and triplets are tries of one message. */
  readonly key?: string | null;
}

interface Stamp {
  readonly timestamp: string;
  /** Present if the message has a key, and true if an earlier try may have stored it. */
  readonly retry?: boolean;
}

export interface Composed {
  readonly id: string;
  readonly triplets: readonly Triplet[];
  readonly retry?: boolean;
}

export function invalid(why: string): WosError {
  return new WosError("invalid-params", why);
}

/** Its host becomes a packet's addressee, so it must be a node's name as the layer writes it. */
function isCommandId(text: string): boolean {
  const host = replyAddressOf(text)?.host;
  const parsed = v.safeParse(Host, host);
  return parsed.success && parsed.output === host;
}

async function checkTriplets({ context }: MethodCall, triplets: readonly Triplet[]): Promise<void> {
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
export async function stamp(
  { context, node }: MethodCall,
  { key, triplets }: Draft,
  ...address: string[]
): Promise<Stamp> {
  if (!key) return { timestamp: await newTimestamp(context) };
  return stampOnce(context, node, key, ...address, JSON.stringify(triplets));
}

export async function compose(
  call: MethodCall,
  mqid: string,
  stamped: Stamp,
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
