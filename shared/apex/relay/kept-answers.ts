/**
 * A report or a reply is for the one tab that asked, but any sibling's acknowledgement ends it. So where tabs share
 * an endpoint these answers are also kept, and a tab that has been away is sent those that it may have missed.
 */

import { orClose } from "../../core/connection/patience.ts";
import type { Session } from "../../core/connection/session.ts";
import { callBudget, spend } from "../../core/identity/budgets.ts";
import type { Principal } from "../../core/identity/tokens.ts";
import { keyKind } from "../../core/keys.ts";
import { DAY, OVER_AFTER_MS, SECOND } from "../../core/limits.ts";
import { type Mailbox, mailboxKey } from "../../core/mailbox/index.ts";
import type { Context } from "../../core/runtime/context.ts";
import { arm, type Timer } from "../../core/runtime/deadlines.ts";
import { eachPage, runJob } from "../../core/runtime/jobs.ts";
import { type Stored, ttlAt } from "../../core/table.ts";
import { digest } from "../../core/values/digest.ts";
import { socketTag } from "./delivery-id.ts";
import { type Deliverable, deliveryPart, postParts, type Socket } from "./post.ts";

export const KEPT = "answer#";
const answerKey = keyKind("mailbox#* answer#*", { erased: "with its mailbox" });
const KEEP_MS = DAY;
/** Room for the clocks of the Lambdas, and for the time that the attach took to come. */
const MARGIN_MS = 10 * SECOND;
/** A handler that read the mailbox before the tab joined may keep an answer later, so the tab looks again after these. */
const LOOK_AGAIN_MS = [2 * SECOND, OVER_AFTER_MS];

interface KeptAnswer extends Stored, Deliverable {}

/** Posts the answers that were kept behind the sort key `after`. */
export interface CatchUpTimer extends Timer {
  readonly type: "catch-up";
  readonly mailbox: string;
  readonly socket: Socket;
  readonly after: string;
  /** Answers from this sort key on were posted to the socket in the ordinary way. */
  readonly before: string;
  /** The tab's identity, whose rate pays for the timer's work. Earlier releases name none. */
  readonly payer?: Principal;
}

function sortable(time: number): string {
  return String(Math.max(0, Math.floor(time))).padStart(15, "0");
}

export async function keepAnswers({ context, id }: Mailbox, answers: readonly Deliverable[]): Promise<void> {
  const now = context.clock.now();
  const batch = context.randomId();
  const items = answers.map(
    ({ body, since, expiresAt }, index): KeptAnswer => ({
      ...answerKey(id, `${sortable(now)}#${batch}#${String(index).padStart(4, "0")}`),
      body,
      since,
      expiresAt,
      ttl: ttlAt(Math.min(now + KEEP_MS, expiresAt ?? Infinity)),
    }),
  );
  await context.table.writeMany(items, []);
}

/** Sends a tab that has just joined the answers of the last `missed` milliseconds. */
export async function catchUp(
  mailbox: Mailbox,
  { connection, batch, principal }: Session,
  missed: number,
): Promise<void> {
  const { context, id } = mailbox;
  const now = context.clock.now();
  const timer: CatchUpTimer = {
    type: "catch-up",
    due: now,
    mailbox: id,
    socket: { connection, batch },
    after: KEPT + sortable(now - Math.min(missed, KEEP_MS) - MARGIN_MS),
    before: KEPT + sortable(now + OVER_AFTER_MS),
    payer: principal,
  };
  const [soon = 0, last = 0] = LOOK_AGAIN_MS;
  // The last look starts from the beginning again, in case this invocation does not live to make the first.
  await Promise.all([
    arm(context, { ...timer, due: now + soon, after: KEPT + sortable(now - MARGIN_MS) }),
    arm(context, { ...timer, due: now + last }),
  ]);
  context.later.add(() => sendKept(context, timer));
}

export function onCatchUpTimer(context: Context, timer: CatchUpTimer): Promise<void> {
  return sendKept(context, timer, timer.payer);
}

/**
 * It goes on for as many invocations as it takes, each of which posts at least a page, and ends when the socket does.
 * `charged` is who pays, if the calls are not counted among those of its own invocation already.
 */
async function sendKept(context: Context, timer: CatchUpTimer, charged?: Principal): Promise<void> {
  const { mailbox, socket, before } = timer;
  const range = { pk: mailboxKey(mailbox).pk, prefix: KEPT, after: timer.after };
  const job = eachPage<KeptAnswer>(context, range, async ({ items, after = before }) => {
    const parts = items.map((item) =>
      deliveryPart(
        { kind: "plain", socket: socketTag(socket.connection), copy: digest(item.sk), mark: "kept" },
        item,
      ),
    );
    const { result } = await postParts(context, socket, parts, orClose("apex"));
    const calls = 1 + (socket.batch ? 1 : parts.length);
    if (charged) await spend(context, callBudget(context.settings, charged), calls);
    return result === "sent" && after < before ? undefined : "stop";
  });
  await runJob(context, job, (after) => arm(context, { ...timer, due: context.clock.now(), after }));
}
