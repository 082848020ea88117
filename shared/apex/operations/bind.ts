/** RFC 3340 section 4.4.2. */

import type { Session } from "../../core/connection/session.ts";
import type { Bind } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import type { ApexContext } from "../relay/service.ts";
import { demand } from "../rights/decide.ts";
import { withTransaction } from "./attach.ts";

export async function bind(
  context: ApexContext,
  session: Session,
  { relay, transID, options }: Bind,
): Promise<void> {
  // Steps 2 and 3 come first, so that nothing is written for a caller without the right.
  demand(context.settings, session, { to: "bind", relay });
  readOptions(options, "bind", true);

  // Steps 1 and 4: the binding is nothing but its transaction.
  await withTransaction(context, session, transID, relay, async () => {});
}
