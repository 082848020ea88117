/** Waiting until the deployment's functions have carried out what a command has ordered. */

import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE } from "../shared/core/limits.ts";
import { parkedKey } from "../shared/core/mailbox/index.ts";
import { chunks } from "../shared/core/values/lists.ts";
import { type Deployment, tableOf } from "./deployment.ts";
import type { ParkedMessage } from "./parked.ts";

const POLL_MS = 200;
/** A mailbox that has lost a bundle to a crash takes a few alarms to find that out. */
const PATIENCE_MS = 5 * MINUTE;
const KEYS_PER_READ = 100;

export async function until(isDone: () => Promise<boolean>): Promise<void> {
  const giveUpAt = Date.now() + PATIENCE_MS;
  while (!(await isDone())) {
    if (Date.now() > giveUpAt)
      throw new Error(
        'The deployment has not finished after five minutes, and goes on by itself. Watch "status".',
      );
    await sleep(POLL_MS);
  }
}

export async function untilUnparked(
  deployment: Deployment,
  messages: readonly ParkedMessage[],
): Promise<void> {
  const table = await tableOf(deployment);
  for (const some of chunks(messages, KEYS_PER_READ)) {
    const keys = some.map(({ mailbox, entry }) => parkedKey(mailbox, entry));
    await until(async () => !(await table.getMany(keys)).some(Boolean));
  }
}
