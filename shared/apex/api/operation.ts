/** What an operation is. It is defined once, and `perform.ts` takes it through the same steps for every door. */

import type * as v from "valibot";
import type { Principal } from "../../core/identity/tokens.ts";
import type { Context } from "../../core/runtime/context.ts";
import { type Job, runJob } from "../../core/runtime/jobs.ts";
import { ApexError, refusal } from "../codec/error.ts";
import type { Keyed } from "../codec/message-id.ts";
import type { XmlElement } from "../codec/xml.ts";
import type { Socket } from "../relay/post.ts";
import type { ApexContext, Service } from "../relay/service.ts";
import type { Caller, Right } from "../rights/decide.ts";
import type { Fields } from "./fields.ts";

/** One request for an operation, as its door has understood it. */
export interface Call {
  readonly context: ApexContext;
  readonly caller: Caller;
  /** The socket of an endpoint, never that of a peer. */
  readonly socket?: Socket;
  /** The caller's own name for the request, which a repeat of it has too. */
  readonly key?: string;
  /** About how large an answer the door can carry. */
  readonly answerBytes: number;
}

/** A call whose right has been granted. */
export interface GrantedCall extends Call {
  /** Present if the request has a key: an id that all its tries share, and whether this may be a later one. */
  readonly attempt?: Keyed;
}

export interface ApiOperation<Input = never, Known = never, Output = never, Prepared = never> {
  readonly name: string;
  /** Its fields, or for an element whose form an RFC gives, the function that reads that. */
  readonly input?: Fields<Input> | ((root: XmlElement) => Input);
  readonly socket?: ElementForm<NoInfer<Input>, Output>;
  readonly http?: HttpForm<Output>;

  /** Whose tokens may call it at all. The default is `users`, which includes admins. */
  readonly openTo?: "anyone" | "users" | "admins";
  /** An `onMessage` function calls it for each message, and is not charged, since the message's sender has been. */
  readonly isFreeForFunctions?: boolean;
  /** The field in which a caller may name an address to act as, which its token must then stand for. */
  readonly actsAs?: { readonly field: keyof NoInfer<Input>; readonly doing: string };
  /** Reads what the decision and the work need. It writes nothing. */
  read?(call: Call, input: NoInfer<Input>): Promise<Known> | Known;
  /** The rights that the caller needs, all of them. */
  needs(call: Call, input: NoInfer<Input>, known: NoInfer<Known>): readonly Right[];

  /** A `harmless` operation is simply run again for a repeat. Any other is run `once` for each key. */
  readonly repeats: "harmless" | "once";
  /** Tells a repeat from another request under the same key, which is then refused. Without it, both are run. */
  fingerprint?(call: Call, input: NoInfer<Input>): string;
  /** What a key is good for, such as one incarnation of a topic. For anything else it is as new. */
  scope?(known: NoInfer<Known>): string;
  /** Work that a repeat may do again, and that therefore need not wait until the key is taken. */
  prepare?(
    call: Call,
    input: NoInfer<Input>,
    known: NoInfer<Known>,
    attemptId: string | undefined,
  ): Promise<Prepared>;
  run(call: GrantedCall, input: NoInfer<Input>, known: NoInfer<Known>, prepared: Prepared): Promise<Output>;
  /** Checks the right again after a read, so that nothing is given out that was written once it had been lost. */
  confirm?(call: Call, known: NoInfer<Known>): Promise<unknown>;
}

/** The operation as an element in a datagram to its service. Each field is an attribute of the same name. */
export interface ElementForm<Input, Output> {
  readonly element: string;
  /** A field whose values stand in child elements instead, as `<member identity='…'/>` does. */
  readonly children?: { readonly field: string; readonly element: string; readonly attribute: string };
  /** Whether the element may come without a transID. */
  readonly mayBeBare?: boolean;
  /** The elements that answer it. The default is a `reply` of 250, with the result's fields as attributes. */
  answer?(result: Output, input: Input, transID: number | undefined, call: Call): string | readonly string[];
}

/** The operation as a route. The fields that its path lacks are in the body of a POST, and otherwise in the query. */
export interface HttpForm<Output> {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  /** Each name in braces stands for a field. */
  readonly path: string;
  /** By field: its name in this route where that differs, or `false` if the route does not take it. */
  readonly names?: Readonly<Record<string, string | false>>;
  readonly summary: string;
  readonly description: string;
  readonly success: {
    readonly status: number;
    readonly description: string;
    /** The fields of the response's body, if it has one. */
    readonly fields?: v.ObjectEntries;
  };
  /** The response's body, where that is not the result itself. A string is JSON already. */
  body?(result: Output): object | string;
}

// biome-ignore lint/suspicious/noExplicitAny: A list of operations has no one type for their inputs and results.
export type AnyOperation = ApiOperation<any, any, any, any>;

/** It only lets the types of an operation's parts follow from each other. */
export function operation<Input, Known = undefined, Output = undefined, Prepared = undefined>(
  definition: ApiOperation<Input, Known, Output, Prepared>,
): ApiOperation<Input, Known, Output, Prepared> {
  return definition;
}

/** For an operation that is done in somebody's name. */
export function callerAddress({ caller }: Call): string {
  if (caller.address) return caller.address;
  throw new ApexError(501, "from is missing, and an admin token has no address of its own");
}

/** For an operation that only a token can call, and no datagram that is already under way. */
export function callerPrincipal({ caller }: Call): Principal {
  if (caller.principal) return caller.principal;
  throw new Error("the operation was called without a token");
}

/** A service with its operations. The doors find them here. */
export interface ApiService extends Service {
  readonly operations: readonly AnyOperation[];
}

/** Runs a job for a request. Throws 451 if its time runs out first, and the caller then asks again. */
export function runInRequest(context: Context, job: Job<unknown>, whatIsLeft: string): Promise<void> {
  const unfinished = (): Promise<never> =>
    Promise.reject(refusal("unavailable", `${whatIsLeft}; ask again to go on`));
  return runJob(context, job, unfinished, context.workUntil);
}
