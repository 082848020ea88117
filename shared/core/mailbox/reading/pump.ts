/** Brings a lane's reader up to date, and clears away what it has answered. */

import { all } from "../../runtime/context.ts";
import { endOfRun } from "../../runtime/jobs.ts";
import { together } from "../../transition.ts";
import type { Entry } from "../bundle.ts";
import { mayBeQueued } from "../ledger.ts";
import type { Mailbox } from "../mailbox.ts";
import { loadOf, NO_LOAD, withinWindow } from "../quota.ts";
import { catchUp, demandOf, finishPump, handOut, readerState, setBookmark } from "../state.ts";
import { Backlog } from "../storage/backlog.ts";
import { type Lease, type RunEnd, underLease } from "../storage/lease.ts";
import { resumeLater } from "../upkeep/timers.ts";
import { handOver } from "./handover.ts";

/** A pull reader needs little more than its next entry, so the first page that is read for it is short. */
const SPARE_ITEMS = 10;

export type Goal =
  /** Serve the reader, and read on while that can clear answered entries. */
  | { readonly kind: "serve" }
  /** The same, but read on until something stands unread, and free the room of every answered entry. */
  | { readonly kind: "tidy" }
  /** Hand up to `limit` entries to the caller, who is the pull reader of `epoch`. */
  | { readonly kind: "take"; readonly epoch: string; readonly answering?: number; readonly limit: number };

export interface Pumped {
  readonly end: RunEnd;
  readonly taken: readonly Entry[];
  /** To be confirmed, if entries were taken. */
  readonly answering?: number;
}

type Step = "hand-out" | "dispose" | "read-shelf" | "read-queue" | "finish";

/** A pull reader with this much out would have all of that read again for each further entry, but for a bookmark. */
function isMuchOut({ context }: Mailbox, goal: Goal, out: number): boolean {
  return goal.kind === "take" && out > context.settings.tuning.windowEntries / 100;
}

/**
 * The bundle behind which a run may begin. It begins at the front when as much is answered as is out, in order to clear
 * that away, so each entry is read only a few times however long the backlog is.
 */
function bookmarkFor(mailbox: Mailbox, goal: Goal, { record, lane }: Lease): number | undefined {
  const { bookmark, out, deferred, done } = lane;
  const isWorthIt = isMuchOut(mailbox, goal, out.size) && deferred.size === 0 && done.size < out.size;
  return isWorthIt && bookmark?.epoch === record.epoch ? bookmark?.seq : undefined;
}

class PumpRun {
  readonly taken: Entry[] = [];
  answering: number | undefined;
  /** Whether it has done something that the next run need not do again. */
  #hasProgressed = false;
  /** Whether the run was still making progress when its time ran out. */
  isOutOfTime = false;
  readonly #mailbox: Mailbox;
  readonly #lease: Lease;
  readonly #goal: Goal;
  readonly #backlog: Backlog;
  readonly #isFromFront: boolean;
  /** The latest post. Reading goes on meanwhile, but the next post and the end of the run wait for it. */
  #posting: Promise<void> = Promise.resolve();
  #hasPostFailed = false;
  #pagesRead = 0;
  /** The record's `changes` when the queue last gave nothing. */
  #starvedAt: number | undefined;

  constructor(mailbox: Mailbox, lease: Lease, goal: Goal) {
    this.#mailbox = mailbox;
    this.#lease = lease;
    this.#goal = goal;
    const bookmark = bookmarkFor(mailbox, goal, lease);
    this.#isFromFront = bookmark === undefined;
    this.#backlog =
      bookmark === undefined ? new Backlog(mailbox, lease) : Backlog.behind(mailbox, lease, bookmark);
  }

  /** Whether the latest number has been reserved and not yet sent, which mostly takes only a moment. */
  get awaitsSender(): boolean {
    const { reserved = 0, taken = 0 } = this.#lease.lane;
    return taken < reserved;
  }

  toEnd(): Promise<RunEnd> {
    return this.#takeSteps().finally(() => this.#posting);
  }

  async #takeSteps(): Promise<RunEnd> {
    const { context } = this.#mailbox;
    const until = endOfRun(context);
    while (!this.#hasPostFailed && context.clock.now() < (this.#hasProgressed ? until : context.workUntil)) {
      const end = await this.#take(this.#nextStep());
      if (end) return end;
    }
    await this.#posting;
    await this.#lease.release();
    this.isOutOfTime = this.#hasProgressed && !this.#hasPostFailed;
    return "unfinished";
  }

  #nextStep(): Step {
    if (this.#nextEntries().length > 0) return "hand-out";
    if (this.#backlog.inState("deferred", "purged").length > 0) return "dispose";
    if (!this.#wantsMore()) return "finish";
    if (!this.#backlog.isShelfRead) return "read-shelf";
    const isWorthAsking = mayBeQueued(this.#lease.lane) && this.#starvedAt !== this.#lease.record.changes;
    return isWorthAsking ? "read-queue" : "finish";
  }

  async #take(step: Step): Promise<RunEnd | undefined> {
    switch (step) {
      case "hand-out":
        await this.#handOut();
        return undefined;
      case "dispose":
        await this.#backlog.dispose();
        await this.#backlog.clear("bundles");
        this.#hasProgressed = true;
        return undefined;
      case "read-shelf":
        await this.#backlog.readShelf(this.#nextPageSize());
        if (await this.#backlog.clear("bundles")) this.#hasProgressed = true;
        return undefined;
      case "read-queue":
        await this.#readQueue();
        return undefined;
      case "finish":
        return this.#finish();
    }
  }

  #demand(): number {
    const goal = this.#goal;
    const { record } = this.#lease;
    if (goal.kind !== "take") return demandOf(this.#mailbox.context.settings, record, this.#mailbox.lane);
    const isStillAsking = goal.epoch === record.epoch && goal.answering === record.answering && !record.wait;
    return isStillAsking && this.taken.length === 0 ? goal.limit : 0;
  }

  #wantsMore(): boolean {
    const { behind, done, deferred } = this.#lease.lane;
    if (this.#backlog.inState("unread").length > 0) return false;
    const hasDemand = Boolean(behind) && this.#demand() > 0;
    if (this.#goal.kind === "take") return hasDemand;
    // A full window may have expired entries in it, which only reading on can find.
    const mayHaveRoom = Boolean(behind) && readerState(this.#lease.record) === "receiving";
    return hasDemand || mayHaveRoom || done.size + deferred.size > 0 || this.#goal.kind === "tidy";
  }

  #nextEntries(): Entry[] {
    const demand = this.#demand();
    if (demand === 0) return [];
    const isPushed = readerState(this.#lease.record) === "receiving";
    const out = isPushed ? loadOf(this.#backlog.inState("out")) : NO_LOAD;
    const unread = this.#backlog.inState("unread").slice(0, demand);
    return withinWindow(this.#mailbox.context.settings.tuning, out, unread);
  }

  #nextPageSize(): number {
    const { pageItems } = this.#mailbox.context.settings.tuning;
    if (readerState(this.#lease.record) === "receiving") return pageItems;
    const { out, done } = this.#lease.lane;
    const toPass = this.#isFromFront ? out.size + done.size + SPARE_ITEMS : 0;
    return Math.min(pageItems, (toPass + this.#demand()) * 2 ** this.#pagesRead++);
  }

  async #readQueue(): Promise<void> {
    const { changes } = this.#lease.record;
    if (await this.#backlog.takeFromQueue(() => this.#handOut())) this.#hasProgressed = true;
    else this.#starvedAt = changes;
  }

  async #handOut(): Promise<void> {
    await this.#posting;
    const entries = this.#nextEntries();
    if (this.#hasPostFailed || entries.length === 0) return;
    const { record } = this.#lease;
    const now = this.#mailbox.context.clock.now();
    const { lane } = this.#mailbox;
    const marking =
      this.#goal.kind === "take" &&
      isMuchOut(this.#mailbox, this.#goal, record[lane].out.size + entries.length) &&
      setBookmark(lane, this.#goal.epoch, this.#backlog.readThrough(entries));
    if (!(await this.#lease.commit(together(handOut(record, lane, entries, now), marking)))) return;
    this.#hasProgressed = true;
    if (this.#goal.kind === "take") {
      this.taken.push(...entries);
      this.answering = now;
      return;
    }
    this.#posting = handOver(this.#mailbox, record, entries, now).then((result) => {
      this.#hasPostFailed = result !== "sent";
    });
    // A failure is thrown where `#posting` is next awaited.
    this.#posting.catch(() => {});
  }

  /** Releases the lease, unless something has happened that this run has not acted on. */
  async #finish(): Promise<RunEnd | undefined> {
    const { context, lane } = this.#mailbox;
    const backlog = this.#backlog;
    const { changes } = this.#lease.record;
    const starved = this.#wantsMore() && mayBeQueued(this.#lease.lane);
    await all([this.#clear(), this.#posting]);
    if (this.#hasPostFailed || this.#lease.record.changes !== changes) return undefined;

    const hasUnread = backlog.inState("unread").length > 0;
    const whole =
      this.#isFromFront && backlog.isComplete
        ? { entries: backlog.entries, at: context.clock.now() }
        : undefined;
    const finishing = finishPump(context.settings, this.#lease.record, lane, { starved, hasUnread, whole });
    const hasCaughtUp =
      !this.#isFromFront && backlog.isComplete && !hasUnread && this.#lease.lane.bookmark !== undefined;
    const catchingUp = hasCaughtUp && catchUp(this.#lease.record, lane, context.clock.now());
    if (!(await this.#lease.release(together(finishing, catchingUp)))) return undefined;
    return starved ? "starved" : "finished";
  }

  /** Rewriting a bundle costs a write of its size, so mostly it is left until all of it is answered. */
  async #clear(): Promise<void> {
    await this.#backlog.clear("bundles");
    const { windowEntries } = this.#mailbox.context.settings.tuning;
    const { lane } = this.#lease;
    const hindersBookmark =
      isMuchOut(this.#mailbox, this.#goal, lane.out.size) && lane.done.size >= lane.out.size;
    if (this.#goal.kind === "tidy" || lane.done.size >= windowEntries || hindersBookmark)
      await this.#backlog.clear("entries");
  }
}

/** `attempt` counts the fruitless runs that have led here. */
export async function pump(mailbox: Mailbox, goal: Goal = { kind: "serve" }, attempt = 0): Promise<Pumped> {
  const started: { run?: PumpRun } = {};
  const work = (lease: Lease): Promise<RunEnd> => {
    started.run = new PumpRun(mailbox, lease, goal);
    return started.run.toEnd();
  };
  const end = await underLease(mailbox, work, () => resumeLater(mailbox, "serve", attempt));
  const { run } = started;
  if (end === "unfinished" || (end === "starved" && goal.kind === "serve" && run?.awaitsSender))
    await resumeLater(mailbox, "serve", run?.isOutOfTime ? 0 : attempt);
  return { end, taken: run?.taken ?? [], answering: run?.answering };
}
