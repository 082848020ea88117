/** Calls that are answered when another node has answered, or when their time is up. No Lambda waits. */

import { DAY, HANDLER_TIMEOUT_MS, SECOND } from "../../core/limits.ts";
import type { Context } from "../../core/runtime/context.ts";
import { arm, type Timer } from "../../core/runtime/deadlines.ts";
import { type Condition, type Key, type Stored, ttlAt } from "../../core/table.ts";
import { WosError } from "../codec/error.ts";
import type { CallId, Response } from "../codec/rpc.ts";
import { nodeKey } from "../queues/names.ts";
import { postOrCut } from "./post.ts";

export interface CallRef {
  readonly node: string;
  /** The id of the message that will be answered. */
  readonly message: string;
}

export interface CallTimer extends Timer, CallRef {
  readonly type: "setup" | "search" | "file";
}

export interface PendingCall extends Stored {
  readonly type: CallTimer["type"];
  readonly connection: string;
  readonly call: CallId;
  /** The answer once it is decided, as JSON. It is posted again if whoever decided it dies. */
  readonly response?: string;
  readonly decidedAt?: number;
  /** It failed as it was being made, and that error is its answer. */
  readonly withdrawn?: boolean;
}

const UNDECIDED: Condition = [
  ["connection", "present"],
  ["response", "absent"],
];

export function callKey({ node, message }: CallRef): Key {
  return nodeKey(node, `call#${message}`);
}

/** `fields` has the caller's `connection` and `call`, and whatever else the answer will be made from. */
export async function openCall<T extends Pick<PendingCall, "connection" | "call">>(
  context: Context,
  timer: CallTimer,
  fields: T,
): Promise<void> {
  await context.table.put({ ...callKey(timer), ...fields, type: timer.type, ttl: ttlAt(timer.due + DAY) });
  await arm(context, timer);
}

/** Runs `start` for a call just opened. If that fails, its error is the answer and the call is withdrawn. */
export async function orWithdraw(context: Context, ref: CallRef, start: () => Promise<void>): Promise<void> {
  try {
    await start();
  } catch (error) {
    // It is marked first, because a delete that was retried underneath looks as if someone else had answered.
    if (await context.table.update(callKey(ref), { set: { withdrawn: true } }, UNDECIDED)) {
      await context.table.delete(callKey(ref));
      throw error;
    }
    // The call's time ran out first. A refusal would only have been its answer, but a fault must be seen.
    if (!(error instanceof WosError)) context.log.error("a call failed after it was answered", { error });
  }
}

/** The first answer to a call is the one that it gets. */
export async function answerCall(context: Context, pending: PendingCall, response: Response): Promise<void> {
  const key = { pk: pending.pk, sk: pending.sk };
  const set = { response: JSON.stringify(response), decidedAt: context.clock.now() };
  if (!(await context.table.update(key, { set }, [...UNDECIDED, ["withdrawn", "absent"]]))) return;
  await postOrCut(context, pending.connection, response);
  await context.table.delete(key);
}

/** `expire` answers a call that is still open. */
export async function onCallTimer<T extends PendingCall>(
  context: Context,
  timer: CallTimer,
  expire: (pending: T) => Promise<void>,
): Promise<void> {
  const key = callKey(timer);
  const open = await context.table.get<T>(key);
  if (open && !open.response) await expire(open);
  const left = open && (await context.table.get<PendingCall>(key));
  if (!left) return;
  if (left.withdrawn) return void (await context.table.delete(key));

  const now = context.clock.now();
  const postedBy = (left.decidedAt ?? now) + HANDLER_TIMEOUT_MS + SECOND;
  if (!left.response || now < postedBy) return arm(context, { ...timer, due: postedBy });
  await postOrCut(context, left.connection, JSON.parse(left.response));
  await context.table.delete(key);
}
