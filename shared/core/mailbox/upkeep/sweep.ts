/**
 * A sweep empties a lane's queue onto the shelf before SQS forgets it, and then goes along the shelf to drop
 * what has expired or been purged. It notes every step in the record, so a later run goes on from there.
 */

import { endOfRun } from "../../runtime/jobs.ts";
import { isTakenThrough } from "../ledger.ts";
import type { Mailbox } from "../mailbox.ts";
import type { Sweep } from "../record.ts";
import { advanceSweep, beginSweep, demandOf, earliestExpiry, endSweep, isSweepDue } from "../state.ts";
import { Backlog } from "../storage/backlog.ts";
import { type Lease, type RunEnd, underLease } from "../storage/lease.ts";
import { resumeLater } from "./timers.ts";

/** Runs the lane's sweep, if one is due, for as long as one run may take. */
export async function sweep(mailbox: Mailbox): Promise<RunEnd> {
  let isPumpOwed = false;
  const end = await underLease(mailbox, async (lease) => {
    const { changes } = lease.record;
    const result = await run(mailbox, lease);
    await lease.release();
    // Whoever asked for the lease meanwhile has gone away, and relies on this holder to serve the reader.
    isPumpOwed = lease.record.changes !== changes && lease.record.reader !== undefined;
    return result;
  });
  if (isPumpOwed) await resumeLater(mailbox, "serve");
  if (end === "unfinished") await resumeLater(mailbox, "sweep");
  return end;
}

async function run(mailbox: Mailbox, lease: Lease): Promise<RunEnd> {
  const { context, lane } = mailbox;
  const until = endOfRun(context);
  if (!isSweepDue(lease.lane, context.clock.now())) return "finished";
  while (!lease.lane.sweep) {
    if (context.clock.now() >= context.workUntil) return "unfinished";
    await lease.commit(beginSweep(lease.record, lane));
  }

  for (let current: Sweep | undefined = lease.lane.sweep; current; current = lease.lane.sweep) {
    if (isTakenThrough(lease.lane, current.through)) await sweepPage(mailbox, lease, current, until);
    else if (!(await new Backlog(mailbox, lease).takeFromQueue())) return "starved";

    const isReaderWaiting = lease.lane.behind && demandOf(context.settings, lease.record, lane) > 0;
    if (lease.lane.sweep && (isReaderWaiting || context.clock.now() >= until)) return "unfinished";
  }
  return "finished";
}

async function sweepPage(mailbox: Mailbox, lease: Lease, current: Sweep, until: number): Promise<void> {
  const { context, lane } = mailbox;
  const page = new Backlog(mailbox, lease, current.after);
  if (!page.isShelfRead) await page.readShelf(context.settings.tuning.pageItems);
  while (page.inState("purged", "deferred").length > 0) {
    await page.dispose();
    // What is left of the page comes first in the next run.
    if (context.clock.now() >= until) return void (await page.clear("entries"));
    await page.clear("bundles");
  }
  await page.clear("entries");

  const nextExpiry = earliestExpiry(page.entries, current.nextExpiry);
  if (!page.isShelfRead) {
    await lease.commit(advanceSweep(lane, { ...current, after: page.after, nextExpiry }));
    return;
  }
  // If a sender has just moved the next sweep, this fails and the last page is looked at again.
  await lease.commit(endSweep(lease.record, lane, nextExpiry));
}
