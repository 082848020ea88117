/**
 * The only way into a mailbox: an ordered, durable line of entries with one reader. A protocol supplies an `Outlet`
 * and calls the operations below. It may read the record, but every write to it is made inside this folder.
 * See "How a mailbox works" in docs/internals/architecture.md.
 */

// A mailbox and its entries

export { ANY_TURN, attemptOf, bundlesOf, type Entry, firstIdOf, transferredId } from "./bundle.ts";
export type { Delivery, Mailbox, Outlet } from "./mailbox.ts";

// Looking at a mailbox

export { hasHadSiblings, isShared, MAX_MEMBERS, type Member, membersOf, withOnly } from "./group.ts";
export { readMailbox, readRecord, readRecords } from "./mailbox.ts";
export { LANES, type LaneName, type Load, type MailboxRecord, mailboxKey, recordFrom } from "./record.ts";
export { hasUnanswered, isSweepDue, isUnattended } from "./state.ts";

// Limits

export { hasRoom, isWithin, largestShares, limitOf, NO_LOAD, plus, senderTag } from "./quota.ts";
export { describeAllowance, hasAllowance, payerKey } from "./writing/allowance.ts";

// Putting entries in

export { finishTransfer, type Held, type HoldRequest, hold, reclaim } from "./writing/hold.ts";
export { alreadyHeld, claimOnce, REMEMBERED_FOR_MS } from "./writing/repeats.ts";

// Becoming the reader, and leaving

export { claimMailbox, isRead, leaveMailbox, type Override } from "./reading/readers.ts";
export { type Shared, shareMailbox } from "./reading/sharing.ts";

// Finding a reader for a mailbox that has none

export { forgetLaunch, LONGEST_RUN_MS, launchReader } from "./reading/launch.ts";
export { checkForReaderAt, checkForReaderSoon } from "./upkeep/timers.ts";

// Answering entries

export { recordAnswers } from "./reading/answers.ts";
export { type Answerer, mayAnswer } from "./state.ts";

// Reading on request: over a socket, in a visit, or inside a handler

export { type Batch, type Consumed, consume, type Handled } from "./reading/consume.ts";
export { confirmPosted } from "./reading/handover.ts";
export { awaitConfirmation, closeWait, dismissReader, openWait, take } from "./reading/pull.ts";
export { beginVisit, endVisit, type LaneEntry, putBack, takeUpTo } from "./reading/visit.ts";

// Parked entries, and giving entries up

export { entryIn, PARKED, type Parked, parkedKey, readParked } from "./storage/parked.ts";
export { discardMailbox, extentOf, isPurged, purgeLanes, purgeParked } from "./upkeep/purge.ts";
export { forgetGroup } from "./upkeep/retirement.ts";

// Timers

export type { RetryTimer, UndeliveredTimer } from "./storage/parked.ts";
export { MAILBOX_TIMERS, type MailboxTimer } from "./upkeep/handlers.ts";
export type { DeleteParkedTimer, PurgeTimer } from "./upkeep/purge.ts";
