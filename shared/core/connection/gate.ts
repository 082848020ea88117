/** What every event of either socket passes through: its token's expiry, and its identity's rate. */

import { callBudget, overdraft, rateOf, spend } from "../identity/budgets.ts";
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
  const mustEnd =
    hasExpired(principal, ports.clock.now()) ||
    overdraft(ports, callBudget(ports.settings, principal)) > CUT_OFF_AT_OVERDRAFT_MS;
  await metered(ports, principal, async (counted) => {
    const sockets = counted.sockets[api];
    if (event.type === "message" && mustEnd) await sockets.close(connection);
    else if (event.type === "message" && isPing(event.text))
      await patiently(ports, connection, () => sockets.post(connection, "PONG"));
    else await withContext(counted, work);
  });
}

/** Charges the identity for an event, and for all the calls that `work` makes. */
export async function metered(
  ports: Ports,
  principal: Principal,
  work: (counted: Ports) => Promise<void>,
): Promise<void> {
  let calls = EVENT_CALLS;
  try {
    await work(counting(ports, () => calls++));
  } finally {
    await spend(ports, callBudget(ports.settings, principal), calls);
  }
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

function counting(ports: Ports, onCall: () => void): Ports {
  const watch = <S extends object>(service: S): S =>
    new Proxy(service, {
      get:
        (_, method) =>
        (...input: unknown[]) => {
          onCall();
          return Reflect.apply(Reflect.get(service, method) as () => unknown, service, input);
        },
    });
  const { table, queues, scheduler, meshQueue, files, sockets } = ports;
  return {
    ...ports,
    table: watch(table),
    queues: watch(queues),
    scheduler: watch(scheduler),
    meshQueue: watch(meshQueue),
    files: watch(files),
    sockets: { apex: watch(sockets.apex), wos: watch(sockets.wos) },
  };
}
