/** Whether a connection whose token is good may open, and what is then kept of it. */

import { callBudget, readOverdraft } from "../identity/budgets.ts";
import { SECOND } from "../limits.ts";
import type { Ports } from "../ports.ts";
import { all } from "../runtime/context.ts";
import { armExpiry } from "./expiry.ts";
import { forgetOpening, isRevoked, recordOpening } from "./revocation.ts";
import type { Session } from "./session.ts";

/** A client that heeds its refusals stays short of this, and one that was cut off for ignoring them is past it. */
const LOCKED_OUT_AT_OVERDRAFT_MS = 5 * SECOND;

export type Admission = "admitted" | "revoked" | "past-rate";

export async function admit(ports: Ports, session: Session): Promise<Admission> {
  const { settings, table } = ports;
  const [overdraft] = await all<unknown>([
    readOverdraft(ports, callBudget(settings, session.principal)),
    recordOpening(ports, session),
    armExpiry(ports, session),
  ]);
  const isLockedOut = Number(overdraft) > LOCKED_OUT_AT_OVERDRAFT_MS;
  if (!isLockedOut && !(await isRevoked(table, session.principal))) return "admitted";
  await forgetOpening(table, session);
  return isLockedOut ? "past-rate" : "revoked";
}
