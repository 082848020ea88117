/** Reading a mailbox from inside a handler, for the service's own readers, which have no socket. */

import { HANDLER_TIMEOUT_MS } from "../../limits.ts";
import { endOfRun } from "../../runtime/context.ts";
import type { Entry } from "../bundle.ts";
import { type Mailbox, readMailbox } from "../mailbox.ts";
import { recordAnswers } from "./answers.ts";
import { confirmPosted } from "./handover.ts";
import { take } from "./pull.ts";
import { claimMailbox, leaveMailbox } from "./readers.ts";

/**
 * `drained`: nothing more was there. `more`: time ran out. `stopped`: `handle` left something, which the
 * next reader gets first. `taken`: the mailbox has another reader.
 */
export type Consumed = "drained" | "more" | "stopped" | "taken";

export interface Handled {
  readonly finished: readonly Entry[];
  readonly stop?: boolean;
}

/** Once it has finished something, `handle` should begin nothing slow after `until`. */
export async function consume(
  mailbox: Mailbox,
  name: string,
  handle: (entries: readonly Entry[], until: number) => Promise<Handled>,
): Promise<Consumed> {
  const { context } = mailbox;
  const { clock } = context;
  const epoch = context.randomId();
  const until = endOfRun(context);
  const reader = { mode: "pull", ref: "", until: clock.now() + HANDLER_TIMEOUT_MS } as const;
  if (!(await claimMailbox(mailbox, { name, connection: epoch, epoch, reader }))) return "taken";

  let hasFinishedSome = false;
  let hasLeftSome = false;
  try {
    while (clock.now() < (hasFinishedSome ? until : context.workUntil)) {
      const record = await readMailbox(mailbox);
      if (record.epoch !== epoch) return "taken";
      const { entries, answering } = await take(mailbox, record, context.settings.tuning.batchEntries);
      if (answering === undefined) return hasLeftSome ? "stopped" : "drained";
      await confirmPosted(mailbox, epoch, answering);
      const { finished, stop } = await handle(entries, until);
      hasFinishedSome ||= finished.length > 0;
      hasLeftSome ||= finished.length < entries.length;
      const ids = finished.map(({ id }) => id);
      if (ids.length > 0) await recordAnswers(mailbox, epoch, ids);
      if (stop) return "stopped";
    }
    return "more";
  } finally {
    await leaveMailbox(mailbox, epoch, "quietly");
  }
}
