/** What a method of the WOS API is, and what it is called with. */

import * as v from "valibot";
import type { RateRefusal } from "../../core/connection/gate.ts";
import type { Session } from "../../core/connection/session.ts";
import type { CallId } from "../codec/rpc.ts";
import { check } from "../codec/schemas.ts";
import type { WosContext } from "../context.ts";

/** What a method gives when its call will be answered later, in a message of its own. */
export const DEFERRED: unique symbol = Symbol("deferred");

/** What the calls of one WebSocket message share. */
export interface Exchange {
  /** By mailbox: what has been handed out for a response that is not yet posted. */
  readonly handed: Map<string, { readonly epoch: string; readonly answering: number }>;
  /** By mailbox: waits to start once the responses have been posted. A failure answers the call. */
  readonly waits: Map<string, { readonly id: CallId; start(): Promise<unknown> }>;
  /** The flows in which a relayed packet has been refused. */
  readonly stalled: Set<string>;
  /** The rate is checked once for the whole message, so that no call overtakes one that was refused for it. */
  readonly pastRate?: RateRefusal;
}

export interface MethodCall {
  readonly context: WosContext;
  readonly session: Session;
  /** The node that the application runs on. */
  readonly node: string;
  readonly id: CallId;
  readonly exchange: Exchange;
}

export type Method = (call: MethodCall, params: unknown) => Promise<unknown>;

/** A method whose parameters are checked, by name, before it runs. */
export function method<const Entries extends v.ObjectEntries>(
  entries: Entries,
  run: (
    call: MethodCall,
    params: v.InferOutput<v.StrictObjectSchema<Entries, undefined>>,
  ) => Promise<unknown>,
): Method {
  const schema = v.strictObject(entries);
  return (call, params) => run(call, check(schema, params, "params"));
}
