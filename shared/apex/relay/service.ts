/** What the relay knows of its services (RFC 3340 section 6): this interface, and nothing else. */

import type { Principal } from "../../core/identity/tokens.ts";
import type { OwnKeys } from "../../core/keys.ts";
import type { Member } from "../../core/mailbox/index.ts";
import type { Context } from "../../core/runtime/context.ts";
import type { Timers } from "../../core/runtime/deadlines.ts";
import type { Job } from "../../core/runtime/jobs.ts";
import { baseOf, isService } from "../../core/values/address.ts";
import type { EntriesScope } from "../rights/entries.ts";
import type { Guarded } from "../rights/guarded.ts";
import type { Copy } from "./copy.ts";
import type { ServiceHolding } from "./holdings.ts";
import type { Placement } from "./placement.ts";
import type { Socket } from "./post.ts";

/** An invocation's context, with the services that the relay hands data and events to. */
export interface ApexContext extends Context {
  readonly services: readonly Service[];
}

/** Where a datagram entered the relay. What a service or a timer sends has none of these. */
export interface Origin {
  readonly principal?: Principal;
  /** The socket of an endpoint, never that of a peer. */
  readonly socket?: Socket;
  /** Gives a service's answer to the very client that asked, along with its `ok`. */
  answer?(request: Copy, answer: Copy): void;
}

export type Copies = readonly [Copy, ...Copy[]];

/** Places one originator's copies for one subaddress, in order. It must know a repeat by itself. */
export type Intake = (copies: Copies, origin: Origin) => Promise<Placement[]>;

export interface Service {
  readonly name: string;
  /** For a service that takes data at `apex=NAME`: places the copies for that address, in order. */
  serve?(context: ApexContext, copies: Copies, origin: Origin): Promise<Placement[]>;
  /**
   * For a service that takes data at its subaddresses too. It is called while the directory is being read, so that
   * its own reads cost no further round trip. It may write nothing yet.
   */
  expect?(context: ApexContext, originator: string, recipient: string): Intake;
  /** For a service whose addresses have access entries of another kind than an endpoint's. */
  readonly entries?: {
    read(context: ApexContext, owner: string, actor: string | undefined): Promise<Guarded>;
    /** Runs `write`, which changes the entries, and draws the consequences. */
    change<T>(
      context: ApexContext,
      guarded: Guarded,
      write: (scope?: EntriesScope) => Promise<T>,
    ): Promise<T>;
  };

  readonly timers?: Timers<ApexContext>;
  /** It runs beside the claim of the mailbox. If that is refused, `onDetach` follows. */
  onAttach?(context: ApexContext, endpoint: string, member: Member): Promise<void>;
  /** The attachment of `epoch` to a mailbox has ended. It may be called twice. */
  onDetach?(context: ApexContext, mailbox: string, epoch: string): Promise<void>;
  /** For a service that keeps something for a socket, such as a feed: ends one when its attachment has ended. */
  readonly holdings?: {
    readonly kind: string;
    release(context: ApexContext, holding: ServiceHolding): Promise<void>;
  };
  /** Removes what the service has of a user and its subaddresses. Every step can be repeated. */
  erase?(context: ApexContext, user: string): Job<unknown>;
  /** The user's partition of each of these kinds is deleted once every service's `erase` has run. */
  readonly keys?: readonly OwnKeys[];
}

export function serviceAddress(name: string, domain: string): string {
  return `apex=${name}@${domain}`;
}

/** The service that takes data at this address. */
export function serviceAt({ services, settings }: ApexContext, identity: string): Service | undefined {
  if (!isService(identity)) return undefined;
  return services.find(
    ({ name, serve, expect }) =>
      serve && serviceAddress(name, settings.domain) === (expect ? baseOf(identity) : identity),
  );
}
