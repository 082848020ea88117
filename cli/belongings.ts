/** Prepares `erase` for data that the first release stored. */

import { noteSubaddress } from "../shared/core/identity/belongings.ts";
import { DAY } from "../shared/core/limits.ts";
import { baseOf } from "../shared/core/values/address.ts";
import { type Deployment, tableOf } from "./deployment.ts";

/** Format 1 kept no index of a user's subaddresses. This scans the table for those that have a mailbox, and indexes them. */
export async function indexBelongings(deployment: Deployment, user: string): Promise<void> {
  const { scanMailboxes } = await import("./survey.ts");
  const [table, { records }] = await Promise.all([tableOf(deployment), scanMailboxes(deployment)]);
  for (const { name = "" } of records.filter(({ name = "" }) => baseOf(name) === user)) {
    await noteSubaddress(table, "mailbox", name, Date.now() + 45 * DAY);
    // Access entries never expire, so neither may their index entry.
    await noteSubaddress(table, "access", name);
  }
}
