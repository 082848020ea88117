/** The one decision of who may do what, for every door. It is a pure function of what has been read. */

import type { Principal } from "../../core/identity/tokens.ts";
import type { Peer } from "../../core/mesh/routes.ts";
import { baseOf, domainOf, isService } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";
import { errorOf } from "../codec/error.ts";
import { isReaderAddress } from "../codec/reader-address.ts";
import { isTopicAddress } from "../codec/topics.ts";
import type { Data, Party, Status } from "../codec/types.ts";
import type { AccessSettings } from "./defaults.ts";
import type { Guarded } from "./guarded.ts";
import { entriesAllow } from "./matching.ts";

/** Who asks. */
export interface Caller {
  /** The token that it has shown. There is none behind a timer, or behind a datagram that is already under way. */
  readonly principal?: Principal;
  /** The address that it acts as. A token that is no endpoint's has none, unless its request names one. */
  readonly address?: string;
}

/** What a caller asks to do. */
export type Right =
  /** To call an operation that is open to every token, to users and admins, or to admins alone. */
  | { readonly to: "call"; readonly openTo: "anyone" | "users" | "admins" }
  /** To speak for an endpoint (RFC 3340 section 4.5.1). `doing` words the refusal, as in "attach as". */
  | { readonly to: "act-as"; readonly address: string; readonly doing: string }
  /** To speak for another relay (section 4.5.2). */
  | { readonly to: "bind"; readonly relay: string }
  /** To put a datagram into the relay. */
  | { readonly to: "submit"; readonly data: Data; readonly peers: readonly Peer[] }
  /** To do so on a socket, which must be attached as the originator or bound as a relay. */
  | { readonly to: "originate"; readonly address: string; readonly isAttached: boolean }
  | { readonly to: "relay"; readonly isBound: boolean }
  /** To answer a delivery that was made to this connection, or to the mailbox of `owner`. */
  | { readonly to: "answer"; readonly delivery: string; readonly isOwn?: boolean; readonly owner?: string }
  /** To have a message passed on to a topic's subscribers in this domain. */
  | { readonly to: "distribute" }
  /** To take an action that access entries govern. It is enough that one of the owners allows it. */
  | { readonly to: "take"; readonly action: string; readonly on: readonly [Guarded, ...Guarded[]] }
  /** To arrange something that another address will then do, and must have the right to. */
  | { readonly to: "arrange"; readonly address: string; readonly right: Right };

export function toTake(action: string, ...on: [Guarded, ...Guarded[]]): Right {
  return { to: "take", action, on };
}

/** Gives the refusal, or nothing if the caller may. */
export function decide(settings: AccessSettings, caller: Caller, right: Right): Status | undefined {
  const text = whyNot(settings, caller, right);
  return text === undefined ? undefined : { code: 537, text };
}

export function may(settings: AccessSettings, caller: Caller, right: Right): boolean {
  return decide(settings, caller, right) === undefined;
}

/** Throws the first refusal. */
export function demand(settings: AccessSettings, caller: Caller, ...rights: readonly Right[]): void {
  for (const right of rights) {
    const refused = decide(settings, caller, right);
    if (refused) throw errorOf(refused);
  }
}

function whyNot(settings: AccessSettings, caller: Caller, right: Right): string | undefined {
  const { principal, address } = caller;
  const unless = (isAllowed: boolean | undefined, why: string): string | undefined =>
    isAllowed ? undefined : why;
  switch (right.to) {
    case "call":
      if (right.openTo === "anyone" || isAdmin(caller)) return undefined;
      if (right.openTo === "admins") return "this needs an admin token";
      return unless(address !== undefined, "this needs an endpoint or admin token");
    case "act-as":
      if (standsFor(caller, right.address)) return undefined;
      return `this token may not ${right.doing} ${right.address}${whyNobodyMay(settings, right.address)}`;
    case "bind":
      return unless(
        principal?.kind === "peer" && principal.name === right.relay,
        `this token may not bind as ${right.relay}`,
      );
    case "submit":
      return whyNotSubmit(settings, caller, right);
    case "originate":
      return unless(right.isAttached, `this connection is not attached as the originator ${right.address}`);
    case "relay":
      return unless(right.isBound, "this connection is not bound as a relay");
    case "answer":
      return unless(
        right.isOwn || (right.owner !== undefined && standsFor(caller, right.owner)),
        `the delivery ${quote(right.delivery)} was not made to this connection`,
      );
    case "distribute":
      return unless(
        address !== undefined && isTopicAddress(address) && domainOf(address) !== settings.domain,
        "only a topic of another domain may have data distributed",
      );
    case "arrange":
      return whyNot(settings, { address: right.address }, right.right);
    case "take": {
      const allows = (guarded: Guarded): boolean =>
        address !== undefined && entriesAllow(settings, guarded, address, right.action);
      return unless(
        isAdmin(caller) || right.on.some(allows),
        `${address ?? "this token"} ${lacking(right.action, right.on[0])}`,
      );
    }
  }
}

/** An admin has every right in its domain, whichever address it acts as. */
export function isAdmin({ principal }: Caller): boolean {
  return principal?.kind === "admin";
}

/**
 * A token stands for an endpoint and its subaddresses, and an admin's for all of a domain's. The only service's
 * address that a token can stand for is that of a topic's function.
 */
function standsFor(caller: Caller, endpoint: string): boolean {
  const { kind, name } = caller.principal ?? {};
  if (isService(endpoint)) return kind === "endpoint" && name === endpoint && isReaderAddress(endpoint);
  if (isAdmin(caller)) return domainOf(endpoint) === name;
  return kind === "endpoint" && (name === endpoint || name === baseOf(endpoint));
}

function whyNobodyMay({ domain }: AccessSettings, endpoint: string): string {
  if (domainOf(endpoint) !== domain) return `, which is not in this deployment's domain, ${domain}`;
  return isService(endpoint) ? ", which belongs to the relay's services" : "";
}

function whyNotSubmit(
  settings: AccessSettings,
  caller: Caller,
  { data, peers }: Extract<Right, { to: "submit" }>,
): string | undefined {
  const { identity } = data.originator;
  const { kind, name } = caller.principal ?? {};
  if (kind !== "peer") return whyNot(settings, caller, { to: "act-as", address: identity, doing: "send as" });

  if (domainOf(identity) === name) return undefined;
  if (!peers.some(({ domain, trusted }) => domain === name && trusted))
    return `${name} is not a trusted intermediary, so it may not relay for ${identity}`;
  // Our own data may come back in a routing loop, but never has a reason to end here.
  const isOwn = (party: Party): boolean => domainOf(party.identity) === settings.domain;
  if (isOwn(data.originator) && data.recipients.some(isOwn))
    return `no peer may speak for ${identity} within its own domain`;
  return undefined;
}

function lacking(action: string, guarded: Guarded): string {
  if (action === "pubsub:createtopic") return `may not create topics in ${domainOf(guarded.address)}`;
  return `does not have ${action} for ${guarded.kind === "topic" ? `the topic ${guarded.name}` : guarded.address}`;
}
