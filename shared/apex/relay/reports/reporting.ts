/** When reports are sent. One about held data is stored before anything that could send it again is let go. */

import { OVER_AFTER_MS } from "../../../core/limits.ts";
import type { UndeliveredTimer } from "../../../core/mailbox/index.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm } from "../../../core/runtime/deadlines.ts";
import { eachChunk, runJob } from "../../../core/runtime/jobs.ts";
import { is } from "../../../core/table.ts";
import type { Status } from "../../codec/types.ts";
import type { Copy, ReportRequest } from "../copy.ts";
import { readEntryId } from "../delivery-id.ts";
import { mailboxIdOf } from "../endpoints.ts";
import type { Placement } from "../placement.ts";
import { route } from "../route.ts";
import type { ApexContext } from "../service.ts";
import {
  markReported,
  type Outcome,
  type OutcomeRef,
  type OutcomeTimer,
  openOutcome,
  outcomeKey,
  settleOutcome,
} from "./outcomes.ts";
import { DELAYED, DELIVERED, reportsOf } from "./reports.ts";

const UNDELIVERED: Readonly<Record<UndeliveredTimer["cause"], Status>> = {
  "set-aside": { code: 550, text: "the recipient could not handle it, and it has been set aside" },
  purged: { code: 550, text: "an operator has deleted it" },
};
/** Reports to one sender meet in one mailbox's record, so only a few are made side by side. */
const REPORTS_AT_ONCE = 10;

function reportsFor(
  context: ApexContext,
  asks: ReportRequest,
  status: Status,
  retry: boolean | undefined,
): Copy[] {
  context.log.debug("reporting", { key: asks.key, recipient: asks.recipient, code: status.code });
  return reportsOf(asks, status, context.settings.domain, context.clock.now()).map((each) => ({
    ...each,
    retry,
  }));
}

async function report(
  context: ApexContext,
  asks: ReportRequest,
  status: Status,
  again?: boolean,
): Promise<void> {
  // A relay that never heard `ok` and the one that said it may both report. The first report stands.
  const retry = asks.relayed ? true : again;
  await route(
    context,
    reportsFor(context, asks, status, retry).map((each) => ({ ...each, hasRival: retry })),
  );
}

/** For copies that ended as they were being placed. Their reports travel together, and follow the sender's `ok`. */
export async function reportEnds(
  context: ApexContext,
  placements: ReadonlyMap<Copy, Placement>,
): Promise<void> {
  const [held, live, unreported]: [Copy[], Copy[], Copy[]] = [[], [], []];
  for (const [copy, placement] of placements) {
    const { id, asks, recipient, retry } = copy;
    if (!asks || placement.is !== "ended") continue;
    const { status, watched } = placement;
    // The sender asked for no report of a failure, so it learns of this one when its reportAfter runs out.
    if (asks.onDelay && asks.onFailure.length === 0 && status.code !== DELIVERED.code) {
      if (!watched) unreported.push(copy);
    } else if (watched) {
      context.later.add(async () => {
        const outcome = await context.table.get<Outcome>(
          outcomeKey({ mailbox: mailboxIdOf(recipient), copy: id }),
        );
        if (outcome) await conclude(context, outcome, status);
      });
    } else {
      (asks.held ? held : live).push(...reportsFor(context, asks, status, retry));
    }
  }
  if (live.length > 0) context.later.add(() => route(context, live));
  await all<unknown>([
    route(context, held, { postLater: true }),
    ...unreported.map((copy) => openOutcome(context, mailboxIdOf(copy.recipient), copy, {})),
  ]);
}

/** Settles an outcome and reports it, or finishes the reporting that whoever settled it left undone. */
export async function conclude(context: ApexContext, open: Outcome, status: Status): Promise<void> {
  const { outcome, won } = await settleOutcome(context, open, status);
  if (!outcome.status || (outcome.reported && !won)) return;
  // A timer stands behind an outcome with a deadline, so a report that may be on its way is not raced.
  const mayBeUnderway = context.clock.now() < (outcome.settledAt ?? 0) + OVER_AFTER_MS;
  if (!won && outcome.deadline !== undefined && mayBeUnderway) return;
  await report(context, outcome.asks, outcome.status, won ? undefined : true);
  if (!outcome.reported) await markReported(context, outcome);
}

/** Reports a copy as late, unless it has ended. Gives a time to look again if another handler is doing so. */
export async function reportDelay(context: ApexContext, ref: OutcomeRef): Promise<number | undefined> {
  const { table, clock } = context;
  const key = outcomeKey(ref);
  const outcome = await table.get<Outcome>(key);
  const now = clock.now();
  if (!outcome || outcome.status || outcome.delayReported || now >= (outcome.deadline ?? Infinity))
    return undefined;
  const { delayClaimedAt, asks } = outcome;
  if (delayClaimedAt !== undefined && now < delayClaimedAt + OVER_AFTER_MS)
    return delayClaimedAt + OVER_AFTER_MS;

  const claimed = await table.update(
    key,
    { set: { delayClaimedAt: now, ...(!asks.held && { delayReported: true }) } },
    [["asks", "present"], ["status", "absent"], is("delayClaimedAt", delayClaimedAt)],
  );
  if (!claimed) return now + OVER_AFTER_MS;
  await report(context, asks, DELAYED, delayClaimedAt === undefined ? undefined : true);
  if (asks.held) await table.update(key, { set: { delayReported: true } }, [["asks", "present"]]);
  return undefined;
}

/** Gives the senders of entries that a mailbox will not deliver their final reports. */
export async function reportUndelivered(context: ApexContext, timer: UndeliveredTimer): Promise<void> {
  const watched = timer.entries.filter((entry) => readEntryId(entry).watched);
  const job = eachChunk(watched, REPORTS_AT_ONCE, async (entries) => {
    const keys = entries.map((entry) =>
      outcomeKey({ mailbox: timer.mailbox, copy: readEntryId(entry).copy }),
    );
    const outcomes = await context.table.getMany<Outcome>(keys);
    await all(outcomes.map((outcome) => outcome && conclude(context, outcome, UNDELIVERED[timer.cause])));
  });
  await runJob(context, job, (entries) => arm(context, { ...timer, due: context.clock.now(), entries }));
}

export async function onOutcomeTimer(context: ApexContext, timer: OutcomeTimer): Promise<void> {
  const due = timer.type === "delay" ? await reportDelay(context, timer) : await reportLapse(context, timer);
  if (due !== undefined) await arm(context, { ...timer, due });
}

async function reportLapse(context: ApexContext, ref: OutcomeRef): Promise<number | undefined> {
  const { table, clock } = context;
  const outcome = await table.get<Outcome>(outcomeKey(ref));
  if (!outcome || outcome.reported || outcome.deadline === undefined) return undefined;
  if (clock.now() < outcome.deadline) return outcome.deadline;
  await conclude(context, outcome, outcome.lapse);
  const after = outcome.asks.held ? await table.get<Outcome>(outcomeKey(ref)) : undefined;
  return after && !after.reported ? (after.settledAt ?? clock.now()) + OVER_AFTER_MS : undefined;
}
