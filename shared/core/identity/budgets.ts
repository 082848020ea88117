/**
 * What one identity may use over time. A budget refills steadily, and its item holds the time at which it will be
 * whole again. Each Lambda instance counts by itself, adds to the item now and then, and goes by what the item last
 * said. An instance therefore learns of an overdraft late, but the overdraft stays on the item until it is made up.
 */

import { keyKind } from "../keys.ts";
import { DAY, HOUR, SECOND } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { AGAIN, retryOnConflict } from "../runtime/context.ts";
import type { Usage } from "../runtime/memory.ts";
import type { Settings } from "../settings.ts";
import { atMost, type Key, type Stored, ttlAt } from "../table.ts";
import { baseOf, isService } from "../values/address.ts";
import type { Principal } from "./tokens.ts";

/** As much of a principal as its budgets depend on. */
export type Payer = Pick<Principal, "kind" | "name" | "rate">;

export interface Budget {
  readonly key: Key;
  /** How much it holds, and how long it takes to refill from empty. */
  readonly size: number;
  readonly refillMs: number;
}

interface BudgetRecord extends Stored {
  readonly wholeAt: number;
}

/** An identity that has been quiet may use this much time's worth of its rate at once. */
const BURST_MS = 15 * SECOND;
/** A peer speaks for a whole domain, and a backend for a whole application. */
export const BACKEND_FACTOR = 10;
/** An instance writes each time that it has counted this fraction of a budget. */
const REPORTING_STEP = 1 / 60;

export const budgetKey = keyKind("budget#* *", {
  erasedUnder: (user) => `endpoint#${user}`,
  stays: "a day, if its closing sockets are charged after the erasure",
});

/** A user's subaddresses share a budget. Each topic's function has its own, so that one topic cannot use up another's. */
function keyOf({ kind, name }: Payer, budget: string): Key {
  return budgetKey(`${kind}#${kind === "endpoint" && !isService(name) ? baseOf(name) : name}`, budget);
}

/** The principal's calls a second. */
export function rateOf({ identityRate }: Settings, { kind, rate }: Payer): number {
  return rate ?? identityRate * (kind === "peer" || kind === "admin" ? BACKEND_FACTOR : 1);
}

/** The calls to AWS that the principal's sockets may cause. */
export function callBudget(settings: Settings, principal: Payer): Budget {
  const size = (rateOf(settings, principal) * BURST_MS) / SECOND;
  return { key: keyOf(principal, "calls"), size, refillMs: BURST_MS };
}

/** The reports that it may ask for. A higher rate brings more of them in proportion. */
export function reportBudget(settings: Settings, principal: Principal): Budget {
  const factor = Math.max(1, rateOf(settings, principal) / settings.identityRate);
  return {
    key: keyOf(principal, "reports"),
    size: Math.round(settings.reportsPerHour * factor),
    refillMs: HOUR,
  };
}

export function uploadBudget({ uploadBytesPerDay }: Settings, principal: Principal): Budget {
  return { key: keyOf(principal, "uploads"), size: uploadBytesPerDay, refillMs: DAY };
}

export function usageOf({ memory }: Ports, { key }: Budget): Usage {
  const name = `${key.pk} ${key.sk}`;
  const usage = memory.usage.get(name) ?? { unreported: 0, wholeAt: 0 };
  memory.usage.set(name, usage);
  return usage;
}

/** The milliseconds that the budget takes to refill by `amount`. */
function timeFor({ size, refillMs }: Budget, amount: number): number {
  return (amount * refillMs) / size;
}

/** For how many more milliseconds the budget is overdrawn, as far as this instance knows. It makes no call. */
export function overdraft(ports: Ports, budget: Budget, amount = 0): number {
  const now = ports.clock.now();
  const { wholeAt } = usageOf(ports, budget);
  return Math.max(0, Math.ceil(Math.max(0, wholeAt - now) + timeFor(budget, amount) - budget.refillMs));
}

/** Like `overdraft`, by the table. */
export async function readOverdraft(ports: Ports, budget: Budget): Promise<number> {
  usageOf(ports, budget).wholeAt = (await ports.table.get<BudgetRecord>(budget.key))?.wholeAt ?? 0;
  return overdraft(ports, budget);
}

/** Counts what has been used. Mostly that makes no call, and it never fails the work that it counts. */
export async function spend(ports: Ports, budget: Budget, amount: number): Promise<void> {
  const usage = usageOf(ports, budget);
  usage.unreported += timeFor(budget, amount);
  if (usage.unreported < budget.refillMs * REPORTING_STEP) return;
  const ms = usage.unreported;
  usage.unreported = 0;
  await draw(ports, budget, ms).catch((error) => {
    usage.unreported += ms;
    ports.log.warn("an identity's use could not be recorded", { error });
  });
}

/** For what is rare and dear, and so is counted exactly. Takes `amount`, or gives how long until it could. */
export async function spendIfThere(ports: Ports, budget: Budget, amount: number): Promise<number> {
  const ms = timeFor(budget, amount);
  await draw(ports, budget, ms);
  const waitMs = overdraft(ports, budget);
  if (waitMs > 0) await draw(ports, budget, -ms);
  return waitMs;
}

async function draw(ports: Ports, budget: Budget, ms: number): Promise<void> {
  const { table, clock } = ports;
  const usage = usageOf(ports, budget);
  const { wholeAt } = await retryOnConflict<BudgetRecord>(ports, "a budget", async (attempt) => {
    const now = clock.now();
    const ttl = ttlAt(now + budget.refillMs + DAY);
    // The first try goes by what was last heard, and each further one assumes the opposite of the one before.
    const isWhole = usage.wholeAt <= now === (attempt % 2 === 0);
    const drawn = isWhole
      ? table.update<BudgetRecord>(budget.key, { set: { wholeAt: now + Math.trunc(ms), ttl } }, [
          atMost("wholeAt", now),
        ])
      : table.update<BudgetRecord>(budget.key, { add: { wholeAt: Math.trunc(ms) }, set: { ttl } }, [
          ["wholeAt", ">", now],
        ]);
    return (await drawn) ?? AGAIN;
  });
  usage.wholeAt = wholeAt;
}
