/** The one way into the relay (RFC 3340 section 4.4.4.1), for datagrams that a principal sends together. */

import type { Principal } from "../../core/identity/tokens.ts";
import { ROUTES_KEY } from "../../core/mesh/routes.ts";
import type { Key } from "../../core/table.ts";
import { digest } from "../../core/values/digest.ts";
import { ApexError, statusOf } from "../codec/error.ts";
import type { Keyed } from "../codec/message-id.ts";
import { speaksForRelay } from "../codec/reader-address.ts";
import type { Data, Status } from "../codec/types.ts";
import { demand, type Right } from "../rights/decide.ts";
import { type Arrival, type Copy, copiesOf } from "./copy.ts";
import { Directory } from "./directory.ts";
import { withHopsHidden } from "./mesh/hiding.ts";
import type { Placement } from "./placement.ts";
import { Quotas } from "./quotas.ts";
import { reportEnds } from "./reports/reporting.ts";
import { route } from "./route.ts";
import type { ApexContext, Origin } from "./service.ts";

export interface Submission {
  readonly data: Data;
  /** Present if its sender may repeat it. */
  readonly keyed?: Keyed;
}

export interface Refusal extends Status {
  /** Some of its recipients were served all the same. */
  readonly isPartial?: boolean;
}

/** What an entrance requires besides the principal's rights, as a socket must be attached or bound. */
export interface Precondition {
  /** The items that `needs` looks at, which are read along with the directory. */
  readonly reads?: readonly Key[];
  /** The directory, if the entrance has read it beside calls of its own. */
  readonly directory?: Directory;
  /** How a service reaches the client. */
  readonly origin?: Origin;
  needs?(data: Data, directory: Directory): Right;
}

/**
 * For each datagram, why it was refused, or nothing for `ok`. `stalled` has the flows in which one was refused, and
 * is shared by the calls for datagrams that were sent together.
 */
export async function submit(
  context: ApexContext,
  principal: Principal,
  submissions: readonly Submission[],
  precondition?: Precondition,
  stalled: Set<string> = new Set(),
): Promise<(Refusal | undefined)[]> {
  const { settings, clock, metrics } = context;
  const arrivedAt = clock.now();
  const isPeer = principal.kind === "peer";
  const directory =
    precondition?.directory ??
    (await Directory.read(context, {
      originators: submissions.map(({ data }) => data.originator.identity),
      recipients: submissions.flatMap(({ data }) => data.recipients.map(({ identity }) => identity)),
      withRecords: submissions
        .filter(({ data }) => precondition?.needs !== undefined || mayAskForReports(data))
        .map(({ data }) => data.originator.identity),
      also: [...(precondition?.reads ?? []), ...(isPeer ? [ROUTES_KEY] : [])],
    }));
  const quotas = new Quotas(context, directory, principal, stalled);

  const verdicts: (Copy[] | ApexError)[] = [];
  for (const submission of submissions) {
    const { data } = submission;
    try {
      // Step 1.
      if (precondition?.needs) demand(settings, { principal }, precondition.needs(data, directory));
      demand(settings, { principal }, { to: "submit", data, peers: directory.peers });

      // Steps 2, 4 and 5.1.
      const shown = isPeer && settings.hideHops ? withHopsHidden(data, settings.domain) : data;
      const copies = shown
        ? copiesOf(shown, arrivalOf(context, principal, submission), settings, arrivedAt)
        : [];
      await quotas.admit(copies);
      verdicts.push(copies);
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      verdicts.push(error);
    }
  }

  // Step 5 comes before step 3: `ok` means that held data is stored and that nothing can overtake.
  const accepted = verdicts.flatMap((verdict) => (verdict instanceof ApexError ? [] : verdict));
  const placements = await route(context, accepted, {
    directory,
    origin: { ...precondition?.origin, principal },
  });
  quotas.note(placements);
  await reportEnds(context, placements);

  const refusals = verdicts.map((verdict) => refusalOf(verdict, placements));
  const refused = refusals.filter(Boolean).length;
  metrics.count("Accepted", refusals.length - refused);
  metrics.count("Refused", refused);
  return refusals;
}

/** Its originator's mailbox must then have room for them. */
function mayAskForReports(data: Data): boolean {
  return [data, data.originator, ...data.recipients].some(({ options }) =>
    options.some(({ name }) => name === "statusRequest" || name === "dataTiming"),
  );
}

function refusalOf(
  verdict: readonly Copy[] | ApexError,
  placements: ReadonlyMap<Copy, Placement>,
): Refusal | undefined {
  if (verdict instanceof ApexError) return statusOf(verdict);
  const refusals = verdict.flatMap((copy) => {
    const placement = placements.get(copy);
    return placement?.is === "refused" ? [placement.status] : [];
  });
  const [first] = refusals;
  if (!first) return undefined;
  const texts = refusals.map(({ text }) => text);
  const isPartial = refusals.length < verdict.length;
  if (isPartial) texts.push("the other recipients were served");
  return { ...first, text: texts.join("; "), isPartial };
}

/** Keys are scoped to their originator, so that nobody's can displace another's. */
export function arrivalOf(context: ApexContext, principal: Principal, { data, keyed }: Submission): Arrival {
  const { identity } = data.originator;
  const id = keyed ? digest(identity, keyed.key).slice(0, 16) : context.randomId();
  if (!keyed || principal.kind !== "peer")
    return { id, key: id, retry: keyed?.again, byFunction: principal.isFunction };
  // Two relays' reports of one outcome share a key, so that only the first is delivered.
  return {
    id: speaksForRelay(identity) ? keyed.key.slice(0, 16) : id,
    key: keyed.key,
    relays: keyed.relays,
    retry: true,
  };
}
