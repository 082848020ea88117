/** What every event of either socket passes through: its token's expiry, and its identity's rate. */

import { callBudget, overdraft, type Payer, rateOf, usageOf } from "../identity/budgets.ts";
import { chargedTo } from "../identity/meter.ts";
import type { Principal } from "../identity/tokens.ts";
import { SECOND } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { type Context, withContext } from "../runtime/context.ts";
import { hasExpired } from "./expiry.ts";
import { patiently } from "./patience.ts";
import { isPing, type Session, type SessionEvent } from "./session.ts";

/** The gateway's message and the invocation cost about as much as this many calls. */
const EVENT_CALLS = 2;
/** A refused event and its answer, and as much again for an acknowledgement or a PING in the meantime. */
const REFUSAL_CALLS = 2 * (EVENT_CALLS + 1);
/** A refusal still takes its share of the stage's rate, so a client that keeps ignoring them is cut off. */
const CUT_OFF_AT_OVERDRAFT_MS = 15 * SECOND;
/**
 * One request, such as deleting a large topic, can take a client that far at a stroke. It has ignored no refusal yet, so
 * each instance lets this many of its events pass.
 */
const EVENTS_OF_GRACE = 30;

/** Why an identity may send nothing just now. */
export interface RateRefusal {
  readonly text: string;
  readonly retryAfter: number;
}

/** Runs `work` unless the event is a PING or the socket must end. */
export async function throughGate(
  ports: Ports,
  event: SessionEvent,
  work: (context: Context) => Promise<void>,
): Promise<void> {
  const { api, connection, principal } = event.session;
  const mustEnd = hasExpired(principal, ports.clock.now()) || ignoresRefusals(ports, principal);
  await metered(ports, principal, async (counted) => {
    const sockets = counted.sockets[api];
    if (event.type === "message" && mustEnd) await sockets.close(connection);
    else if (event.type === "message" && isPing(event.text))
      await patiently(ports, connection, () => sockets.post(connection, "PONG"));
    else await withContext(counted, work);
  });
}

export function isFarPastRate(ports: Ports, payer: Payer): boolean {
  return overdraft(ports, callBudget(ports.settings, payer)) > CUT_OFF_AT_OVERDRAFT_MS;
}

/** Counts one more event of the principal's, and says whether that is one too many. */
function ignoresRefusals(ports: Ports, principal: Principal): boolean {
  const usage = usageOf(ports, callBudget(ports.settings, principal));
  usage.eventsFarPast = isFarPastRate(ports, principal) ? (usage.eventsFarPast ?? 0) + 1 : 0;
  return usage.eventsFarPast > EVENTS_OF_GRACE;
}

/** Charges the identity for an event, and for all the calls that `work` makes. */
export function metered(ports: Ports, payer: Payer, work: (counted: Ports) => Promise<void>): Promise<void> {
  return chargedTo(ports, payer, (counted) => {
    counted.meter.add(EVENT_CALLS);
    return work(counted);
  });
}

export function rateRefusal(
  ports: Ports,
  { principal }: Pick<Session, "principal">,
): RateRefusal | undefined {
  const budget = callBudget(ports.settings, principal);
  if (overdraft(ports, budget) === 0) return undefined;
  // The refusal is charged too, so a client that waited out only the present overdraft would be refused for ever.
  const retryAfter = overdraft(ports, budget, REFUSAL_CALLS);
  ports.metrics.count("RateLimited", 1);
  const limit = `${rateOf(ports.settings, principal)} calls a second`;
  return { text: `${principal.name} is past its rate of ${limit}; retry after ${retryAfter} ms`, retryAfter };
}
