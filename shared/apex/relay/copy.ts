/** One recipient's copy of a datagram, with the times and reports that its options come to. No I/O. */

import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import { type LaneName, senderTag } from "../../core/mailbox/index.ts";
import { MAX_RELAYS } from "../../core/mesh/link.ts";
import type { Settings } from "../../core/settings.ts";
import { baseOf, domainOf } from "../../core/values/address.ts";
import { byteLength } from "../../core/values/text.ts";
import { carries } from "../codec/content.ts";
import { ApexError } from "../codec/error.ts";
import { formatOperation, parseOperation } from "../codec/operations.ts";
import { speaksForRelay } from "../codec/reader-address.ts";
import type { Data, Party } from "../codec/types.ts";
import { afterHopping } from "../options/data-hopping.ts";
import { afterSpending } from "../options/data-timing.ts";
import { combine, mapOptions, readOptions } from "../options/index.ts";
import type { Terms } from "../options/terms.ts";

/** How a datagram came to this relay. */
export interface Arrival {
  /** The same for every attempt to deliver it here. */
  readonly id: string;
  /** The same at every relay on its way. */
  readonly key: string;
  /** How many relays it has passed through before this one. */
  readonly relays?: number;
  /** Present if its sender may repeat it, and true if this may be a repeat. */
  readonly retry?: boolean;
  /**
   * An `onMessage` function has sent it. Anyone can make a function reply, so while it is held it counts against its
   * recipient's allowance for replies, and not against the function's.
   */
  readonly byFunction?: boolean;
}

/** Who asked to be told what becomes of a copy. It is stored with the copy's outcome. */
export interface ReportRequest {
  readonly key: string;
  readonly originator: string;
  readonly recipient: string;
  readonly held: boolean;
  /** Present unless this is the last relay. Success then means that the next one has taken it. */
  readonly relayed?: { readonly hop: number };
  /** Options, by transID, that want to hear of success, of failure and of delay. */
  readonly onSuccess: readonly number[];
  readonly onFailure: readonly number[];
  readonly onDelay?: { readonly transID: number; readonly at: number };
  /** dataTiming's receipt, which travels under a deadline. */
  readonly returnTrip?: { readonly transID: number; readonly ms: number };
}

export interface Copy extends Arrival {
  readonly originator: string;
  readonly recipient: string;
  /** For a topic's message to its function, which takes each publisher for a sender of its own. */
  readonly publisher?: string;
  /** For a topic's message to a subscriber whom another has subscribed: that other, whom the recipient must admit too. */
  readonly sponsor?: string;
  /** The `data` element, naming this recipient alone. */
  readonly payload: string;
  readonly held: boolean;
  /** Somebody is waiting for a reply and for what a service says, so those take the priority lane. */
  readonly lane: LaneName;
  /** When it arrived, if it has a dataTiming to reduce. */
  readonly since?: number;
  readonly expiresAt?: number;
  readonly asks?: ReportRequest;
  /** It is a report that another relay or handler may make too, under the same id. */
  readonly hasRival?: boolean;
  /** It is live data from a service, and its recipient is told not to answer. */
  readonly isNotice?: boolean;
  /** It would need another relay, and may not have one. */
  readonly outOfHops?: boolean;
}

function isOutOfHops({ hopping }: Terms, relays: number): boolean {
  return hopping?.noMoreThan ? hopping.noMoreThan === 1 : relays + 1 >= MAX_RELAYS;
}

function reportRequestOf(
  terms: Terms,
  copy: Copy,
  settings: Settings,
  now: number,
): ReportRequest | undefined {
  const { key, originator, recipient, held, relays = 0 } = copy;
  // What a service sends is a report or an answer, and never causes a report.
  if (speaksForRelay(originator)) return undefined;
  const { statusRequests = [], traces = [], timing, hopping } = terms;
  const {
    transID = 0,
    returnTrip = 0,
    reportAfter = 0,
    noLaterThan = 0,
    reportErrors = false,
  } = timing ?? {};
  const isFinal = domainOf(recipient) === settings.domain;
  const isHidden = settings.hideHops && domainOf(originator) !== settings.domain;

  const onSuccess = isFinal
    ? [...statusRequests, ...(returnTrip > 0 ? [transID] : [])]
    : isHidden
      ? []
      : traces;
  // A failure anywhere is final, so it also answers what was meant for the last relay.
  const onFailure = [
    ...statusRequests,
    ...(reportErrors ? [transID] : []),
    ...(copy.outOfHops && hopping?.reportErrors ? [hopping.transID ?? 0] : []),
  ];
  const delays = reportAfter > 0 && (noLaterThan === 0 || reportAfter < noLaterThan);
  if (onSuccess.length === 0 && onFailure.length === 0 && !delays) return undefined;
  return {
    key,
    originator,
    recipient,
    held,
    relayed: isFinal ? undefined : { hop: relays },
    onSuccess: [...new Set(onSuccess)],
    onFailure: [...new Set(onFailure)],
    onDelay: delays ? { transID, at: now + reportAfter } : undefined,
    returnTrip: returnTrip > 0 ? { transID, ms: returnTrip } : undefined,
  };
}

function expiryOf({ timing, hold }: Terms, settings: Settings, now: number): number | undefined {
  const life = Math.min(timing?.noLaterThan || Infinity, (hold && settings.maxHoldMs) || Infinity);
  return life === Infinity ? undefined : now + life;
}

function termsFor(data: Data, recipient: Party, isFinal: boolean): Terms {
  return combine(
    readOptions(data.options, "data", isFinal),
    readOptions(data.originator.options, "originator", isFinal),
    readOptions(recipient.options, "recipient", isFinal),
  );
}

/** The last relay removes no option; any other removes those meant for itself (RFC 3340 section 5). */
function payloadFor(data: Data, recipient: Party, isFinal: boolean): string {
  const own = { ...data, recipients: [recipient] };
  const payload = formatOperation(
    isFinal
      ? own
      : mapOptions(own, (option) => (option.targetHop === "this" ? undefined : afterHopping(option))),
  );
  if (byteLength(payload) <= MAX_PAYLOAD_BYTES) return payload;
  throw new ApexError(
    554,
    `as delivered, the datagram would be past the limit of ${MAX_PAYLOAD_BYTES} bytes`,
  );
}

/** Processes the options (RFC 3340 section 4.4.4.1, steps 2, 4 and 5.1). Throws if any is at fault. */
export function copiesOf(data: Data, arrival: Arrival, settings: Settings, now: number): Copy[] {
  const copies = new Map<string, Copy>();
  let hasStatusRequest = false;
  for (const party of data.recipients) {
    const recipient = party.identity;
    const isFinal = domainOf(recipient) === settings.domain;
    const terms = termsFor(data, party, isFinal);
    hasStatusRequest ||= terms.statusRequests !== undefined;
    if (copies.has(recipient)) continue;
    const { id, key, relays, retry, byFunction } = arrival;
    const copy: Copy = {
      id,
      key,
      relays,
      retry,
      byFunction,
      originator: data.originator.identity,
      recipient,
      payload: payloadFor(data, party, isFinal),
      held: Boolean(terms.hold),
      lane: terms.isReply || speaksForRelay(data.originator.identity) ? "priority" : "main",
      hasRival: retry && speaksForRelay(data.originator.identity),
      since: terms.timing && now,
      expiresAt: expiryOf(terms, settings, now),
      outOfHops: !isFinal && isOutOfHops(terms, arrival.relays ?? 0),
    };
    const asks = reportRequestOf(terms, copy, settings, now);
    copies.set(recipient, asks ? { ...copy, asks } : copy);
  }
  if (hasStatusRequest && carries(data, "statusResponse"))
    throw new ApexError(501, "data that contains a statusResponse must not have a statusRequest option");
  return [...copies.values()];
}

export function isOwnService({ domain }: Settings, identity: string): boolean {
  return speaksForRelay(identity) && domainOf(identity) === domain;
}

/** A user and its subaddresses have one share of a mailbox. */
export function senderOf({ originator, publisher }: Copy): string {
  return senderTag(baseOf(publisher ?? originator));
}

/** Whose allowance held data counts against. A peer can make up any number of originators, so its domain pays. */
export function payerOf({ originator, relays }: Pick<Copy, "originator" | "relays">): string {
  return relays ? domainOf(originator) : baseOf(originator);
}

/** A payload as it goes out at `now`, its timers reduced by the time since it arrived. */
export function payloadAt(payload: string, since: number | undefined, now: number): string {
  if (since === undefined) return payload;
  const spent = Math.max(0, now - since);
  return formatOperation(
    mapOptions(parseOperation(payload) as Data, (option) => afterSpending(option, spent)),
  );
}
