/** Reading a mailbox from inside a handler, as a reader that has no socket. */

import { HANDLER_TIMEOUT_MS } from "../../limits.ts";
import { endOfRun } from "../../runtime/jobs.ts";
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

/** Entries that have been taken for one call of a handler. */
export interface Batch {
  readonly entries: readonly Entry[];
  /** Once it has finished something, the handler should begin nothing slow after this time. */
  readonly until: number;
  /** Records entries as finished at once, for those that must not come again after the handler's next step. */
  finish(entries: readonly Entry[]): Promise<void>;
}

export async function consume(
  mailbox: Mailbox,
  name: string,
  handle: (batch: Batch) => Promise<Handled>,
): Promise<Consumed> {
  const { context } = mailbox;
  const { clock } = context;
  const epoch = context.randomId();
  const until = endOfRun(context);
  const reader = { mode: "pull", ref: "", until: clock.now() + HANDLER_TIMEOUT_MS } as const;
  if (!(await claimMailbox(mailbox, { name, connection: epoch, epoch, reader }))) return "taken";

  const recorded = new Set<Entry>();
  const finish = async (finished: readonly Entry[]): Promise<void> => {
    const ids = finished.filter((entry) => !recorded.has(entry)).map(({ id }) => id);
    if (ids.length > 0) await recordAnswers(mailbox, { connection: epoch }, ids);
    for (const entry of finished) recorded.add(entry);
  };
  let hasLeftSome = false;
  try {
    while (clock.now() < (recorded.size > 0 ? until : context.workUntil)) {
      const record = await readMailbox(mailbox);
      if (record.epoch !== epoch) return "taken";
      const { entries, answering } = await take(mailbox, record, context.settings.tuning.batchEntries);
      if (answering === undefined) return hasLeftSome ? "stopped" : "drained";
      await confirmPosted(mailbox, epoch, answering);
      const { finished, stop } = await handle({ entries, until, finish });
      hasLeftSome ||= finished.length < entries.length;
      await finish(finished);
      if (stop) return "stopped";
    }
    return "more";
  } finally {
    await leaveMailbox(mailbox, epoch, "quietly");
  }
}
