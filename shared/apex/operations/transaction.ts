/** The transID of an attachment or a binding, which is in use for as long as that lasts. */

import { addHolding, type Holding, holdingsOf, removeHolding } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import { ApexError, errorOf } from "../codec/error.ts";
import type { Status } from "../codec/types.ts";
import type { ApexContext } from "../relay/service.ts";

function inUse(transID: number): ApexError {
  return new ApexError(555, `transID ${transID} is in use on this connection`);
}

/** Refuses without writing anything. The RFC checks the transID first, so one that is in use is the refusal then. */
export async function refuseTransaction(
  context: ApexContext,
  { connection }: Session,
  transID: number,
  refused: Status,
): Promise<never> {
  const isInUse = (await holdingsOf(context, connection)).some(({ ref }) => ref === String(transID));
  throw isInUse ? inUse(transID) : errorOf(refused);
}

/** Takes a transID for as long as the association that `establish` makes, or gives it back if refused. */
export async function withTransaction(
  context: ApexContext,
  { connection }: Session,
  transID: number,
  subject: string,
  establish: (holding: Holding) => Promise<unknown>,
): Promise<void> {
  const holding: Holding = { ref: String(transID), subject, epoch: context.randomId() };
  const added = await addHolding(context, connection, holding);
  if (added === "ref-in-use") throw inUse(transID);
  if (added === "too-many") {
    const limit = context.settings.holdingsPerConnection;
    throw new ApexError(554, `this connection is at the limit of ${limit} attachments`);
  }
  try {
    await establish(holding);
  } catch (error) {
    // After any other failure the association may exist, so it stays within reach of terminate.
    if (error instanceof ApexError) await removeHolding(context, connection, holding);
    throw error;
  }
}
