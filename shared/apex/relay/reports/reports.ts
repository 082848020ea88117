/** What the report service says (RFC 3340 section 6.2, RFC 3342 sections 2.1.1 to 2.2.1). No I/O. */

import { DAY } from "../../../core/limits.ts";
import { domainOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { inlineContent } from "../../codec/content.ts";
import { formatOperation } from "../../codec/operations.ts";
import { formatTiming, internalOption } from "../../codec/options.ts";
import { formatStatusResponse } from "../../codec/report.ts";
import type { Option, Status } from "../../codec/types.ts";
import type { Copy, ReportRequest } from "../copy.ts";
import { serviceAddress } from "../service.ts";

export const DELIVERED: Status = { code: 250, text: "" };
export const DELAYED: Status = { code: 350, text: "not delivered yet" };

const HOLD_REPORTS_MS = DAY;

export function reportServiceOf(domain: string): string {
  return serviceAddress("report", domain);
}

function askers({ onSuccess, onFailure, onDelay }: ReportRequest, status: Status): readonly number[] {
  if (status === DELAYED) return onDelay ? [onDelay.transID] : [];
  return status.code === DELIVERED.code ? onSuccess : onFailure;
}

/** The most reports that one copy can come to at this relay. */
export function mostReports({ asks }: Copy): number {
  return asks ? Math.max(asks.onSuccess.length, asks.onFailure.length) + (asks.onDelay ? 1 : 0) : 0;
}

function deadlineOption(noLaterThan: number, transID: number): Option {
  const content = formatTiming({ noLaterThan, reportAfter: 0, returnTrip: 0, reportErrors: false });
  return internalOption("dataTiming", { targetHop: "all", mustUnderstand: true, transID, content });
}

/** Reports that must not both arrive get one id, whichever relay makes them. */
function occasionOf({ relayed }: ReportRequest, status: Status): string {
  if (status === DELAYED) return "delay";
  return relayed && status.code === DELIVERED.code ? `hop ${relayed.hop}` : "outcome";
}

/** Whether this is dataTiming's receipt, which travels under the deadline `returnTrip`. */
function isReceipt({ returnTrip, relayed }: ReportRequest, status: Status, transID: number): boolean {
  return status.code === DELIVERED.code && returnTrip?.transID === transID && !relayed;
}

/** How long a report may take to arrive, if there is a limit, and the options that tell other relays so. */
function termsOf(
  asks: ReportRequest,
  status: Status,
  transID: number,
  domain: string,
): { life?: number; options: Option[] } {
  const life = asks.returnTrip?.ms ?? HOLD_REPORTS_MS;
  // For an originator elsewhere, only options can tell the relays on the way to hold the report.
  if (asks.held && domainOf(asks.originator) !== domain)
    return { life, options: [internalOption("hold4Endpoint"), deadlineOption(life, transID)] };
  if (isReceipt(asks, status, transID)) return { life, options: [deadlineOption(life, transID)] };
  return { life: asks.held ? life : undefined, options: [] };
}

/** One report for each option that asked to hear of this status. */
export function reportsOf(asks: ReportRequest, status: Status, domain: string, now: number): Copy[] {
  const { key, originator, recipient, held } = asks;
  const service = reportServiceOf(domain);
  return askers(asks, status).map((transID): Copy => {
    const { life, options } = termsOf(asks, status, transID, domain);
    const payload = formatOperation({
      type: "data",
      originator: { identity: service, options: [] },
      recipients: [{ identity: originator, options: [] }],
      options,
      ...inlineContent(formatStatusResponse({ transID, destinations: [{ identity: recipient, ...status }] })),
    });
    const id = digest(key, originator, recipient, `${transID} ${occasionOf(asks, status)}`).slice(0, 16);
    return {
      id,
      key: id,
      originator: service,
      recipient: originator,
      payload,
      held,
      lane: "priority",
      since: options.length > 0 ? now : undefined,
      expiresAt: life === undefined ? undefined : now + life,
    };
  });
}
