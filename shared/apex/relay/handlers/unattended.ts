/** What happens when an endpoint has something to read and nobody attached: its function runs, or the user is told. */

import { BACKEND_FACTOR } from "../../../core/identity/budgets.ts";
import { storeToken } from "../../../core/identity/tokens.ts";
import { MINUTE } from "../../../core/limits.ts";
import {
  LONGEST_RUN_MS,
  launchReader,
  type Mailbox,
  type MailboxRecord,
} from "../../../core/mailbox/index.ts";
import type { MessageEvent } from "../../codec/functions.ts";
import { isReaderAddress } from "../../codec/reader-address.ts";
import { handlerFor } from "./addresses.ts";
import { tellOfAway } from "./away.ts";

/** Lambda may keep an asynchronous invocation waiting for a while. */
const ACCESS_MS = LONGEST_RUN_MS + 5 * MINUTE;

/** Gives the time to look again, if any. */
export async function attend(mailbox: Mailbox, record: MailboxRecord): Promise<number | undefined> {
  const { table, clock, launcher, settings } = mailbox.context;
  const { name: endpoint = "" } = record;
  const handler = handlerFor(settings, endpoint);
  if (!handler) return isReaderAddress(endpoint) ? undefined : tellOfAway(mailbox, record);
  return launchReader(mailbox, async () => {
    const now = clock.now();
    const { token } = await storeToken(table, {
      kind: "endpoint",
      name: handler.address,
      apart: true,
      isFunction: true,
      now,
      expiresAt: now + ACCESS_MS,
      rate: BACKEND_FACTOR * settings.identityRate,
    });
    const event: Omit<MessageEvent, "httpUrl"> = { endpoint, token };
    await launcher.launch(handler.functionArn, event, "httpUrl");
  });
}
