/** RFC 3340 section 4.4.3. */

import { holdingsOf, removeHolding } from "../../core/holdings.ts";
import { leaveMailbox } from "../../core/mailbox/reading/readers.ts";
import type { Session } from "../../core/session.ts";
import { all, type Context } from "../../core/tasks.ts";
import { ApexError } from "../codec/error.ts";
import type { Terminate } from "../codec/types.ts";
import { endpointMailbox } from "../endpoints.ts";

export async function terminate(
  context: Context,
  { connection }: Session,
  { transID }: Terminate,
): Promise<void> {
  // Step 1: zero stands for all of them.
  const holdings = await holdingsOf(context, connection);
  const ending = holdings.filter(({ ref }) => transID === 0 || ref === String(transID));

  // Step 2.
  if (transID !== 0 && ending.length === 0) {
    throw new ApexError(550, `transID ${transID} names nothing that this connection holds`);
  }

  // Step 3.
  await all(
    ending.map(async (holding) => {
      await leaveMailbox(endpointMailbox(context, holding.subject), holding.epoch);
      await removeHolding(context, connection, holding);
    }),
  );
}
