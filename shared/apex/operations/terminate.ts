/** RFC 3340 section 4.4.3. */

import { holdingsOf, removeHolding } from "../../core/connection/holdings.ts";
import type { Session } from "../../core/connection/session.ts";
import { all } from "../../core/runtime/context.ts";
import { ApexError } from "../codec/error.ts";
import type { Terminate } from "../codec/types.ts";
import { detach, releaseServiceHoldings } from "../relay/endpoints.ts";
import { serviceHoldingIn } from "../relay/holdings.ts";
import type { ApexContext } from "../relay/service.ts";

export async function terminate(
  context: ApexContext,
  { connection }: Session,
  { transID }: Terminate,
): Promise<void> {
  // Step 1: zero stands for all of them.
  const holdings = await holdingsOf(context, connection);
  const ending = holdings.filter((each) =>
    transID === 0 ? !serviceHoldingIn(each) : each.ref === String(transID),
  );

  // Step 2.
  if (transID !== 0 && ending.length === 0) {
    throw new ApexError(550, `transID ${transID} names nothing that this connection holds`);
  }

  // Step 3.
  await all(
    ending.map(async (holding) => {
      await all([
        detach(context, holding.subject, holding.epoch),
        releaseServiceHoldings(context, connection, holding.subject, holdings),
      ]);
      await removeHolding(context, connection, holding);
    }),
  );
}
