/** Keeping the relays on the way out of reports (RFC 3340 section 11, RFC 3342 section 7). No I/O. */

import { domainOf } from "../../../core/values/address.ts";
import { inlineContent, inlineRoot } from "../../codec/content.ts";
import { formatStatusResponse, readStatusResponse } from "../../codec/report.ts";
import type { Data } from "../../codec/types.ts";
import { DELIVERED, reportServiceOf } from "../reports/reports.ts";

/**
 * A datagram from a peer as it may go on. A relay that is not the recipient's own does not appear: its
 * trace report is dropped, and its report of a failure or a delay becomes ours, without its words.
 */
export function withHopsHidden(data: Data, ownDomain: string): Data | undefined {
  const reporter = domainOf(data.originator.identity);
  const root = data.originator.identity === reportServiceOf(reporter) ? inlineRoot(data) : undefined;
  if (root?.name !== "statusResponse") return data;
  const response = readStatusResponse(root);
  if (response.destinations.every(({ identity }) => domainOf(identity) === reporter)) return data;

  const destinations = response.destinations
    .filter(({ code }) => code !== DELIVERED.code)
    .map((each) => ({ ...each, text: "" }));
  if (destinations.length === 0) return undefined;
  const originator = { ...data.originator, identity: reportServiceOf(ownDomain) };
  return { ...data, originator, ...inlineContent(formatStatusResponse({ ...response, destinations })) };
}
