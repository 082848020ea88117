/** Launching the user's function for a mailbox that has something to read and no reader. */

import { keyKind } from "../../keys.ts";
import { DAY, HOUR, MINUTE } from "../../limits.ts";
import { is, type Stored, ttlAt } from "../../table.ts";
import type { Mailbox } from "../mailbox.ts";

/** The longest that a Lambda function runs. */
export const LONGEST_RUN_MS = 15 * MINUTE;

/** This item exists from a launch until the function has shown that it works, and holds off a second launch. */
interface Launch extends Stored {
  readonly notBefore: number;
  readonly failures: number;
}

const launchKey = keyKind("mailbox#* launch", "nobody");

/** Calls `launch` unless one is outstanding, at growing intervals while none works. Gives the time to look again. */
export async function launchReader({ context, id }: Mailbox, launch: () => Promise<void>): Promise<number> {
  const { table, clock } = context;
  const now = clock.now();
  const last = await table.get<Launch>(launchKey(id));
  if (last && now < last.notBefore) return last.notBefore;

  const failures = last ? last.failures + 1 : 0;
  const notBefore = now + Math.min(MINUTE * 2 ** failures, HOUR);
  const claimed = await table.put<Launch>({ ...launchKey(id), notBefore, failures, ttl: ttlAt(now + DAY) }, [
    is("notBefore", last?.notBefore),
  ]);
  if (!claimed) return notBefore;
  if (last) context.log.warn("launching a mailbox's function again", { mailbox: id, failures });
  await launch();
  return notBefore;
}

/** The function works, so the next launch need not wait. */
export async function forgetLaunch({ context, id }: Mailbox): Promise<void> {
  await context.table.delete(launchKey(id));
}
