/** RFC 3340 section 4.4.2. */

import type { Session } from "../../core/connection/session.ts";
import type { Bind } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import type { ApexContext } from "../relay/service.ts";
import { decide } from "../rights/decide.ts";
import { refuseTransaction, withTransaction } from "./transaction.ts";

export async function bind(
  context: ApexContext,
  session: Session,
  { relay, transID, options }: Bind,
): Promise<void> {
  // Step 2.
  const refused = decide(context.settings, session, { to: "bind", relay });
  if (refused) return refuseTransaction(context, session, transID, refused);

  // Steps 1, 3 and 4: the binding is nothing but its transaction.
  await withTransaction(context, session, transID, relay, async () => readOptions(options, "bind", true));
}
