/** RFC 3340 section 4.4.2. */

import type { Session } from "../../core/connection/session.ts";
import type { Context } from "../../core/runtime/context.ts";
import { ApexError } from "../codec/error.ts";
import type { Bind } from "../codec/types.ts";
import { readOptions } from "../options/index.ts";
import { withTransaction } from "./attach.ts";

export function bind(context: Context, session: Session, { relay, transID, options }: Bind): Promise<void> {
  // Steps 1 and 4: the binding is nothing but its transaction.
  return withTransaction(context, session, transID, relay, async () => {
    // Step 2.
    const { kind, name } = session.principal;
    if (kind !== "peer" || name !== relay) throw new ApexError(537, `this token may not bind as ${relay}`);

    // Step 3.
    readOptions(options, "bind", true);
  });
}
