/**
 * What became of a copy that somebody wants to hear about. The item is written before the copy can be
 * delivered, and one conditional write settles it: by the recipient's answer or by the clock, never both.
 */

import { keyKind } from "../../../core/keys.ts";
import { DAY, MINUTE } from "../../../core/limits.ts";
import type { Ports } from "../../../core/ports.ts";
import { all } from "../../../core/runtime/context.ts";
import { arm, type Timer } from "../../../core/runtime/deadlines.ts";
import { type Key, type Stored, ttlAt } from "../../../core/table.ts";
import type { Status } from "../../codec/types.ts";
import type { Copy, ReportRequest } from "../copy.ts";

/** How long a recipient has to answer data that is neither held nor timed. */
export const ANSWER_WITHIN_MS = 10 * MINUTE;
/** An outcome outlasts its deadline by enough for a timer to be redriven from the dead-letter queue. */
const KEEP_PENDING_MS = 15 * DAY;
/** A settled outcome stays a while, so that a sender's retry cannot open it again. */
const KEEP_SETTLED_MS = DAY;

export const TOO_LATE: Status = { code: 550, text: "not delivered before its deadline" };
const NO_ANSWER: Status = { code: 550, text: "the recipient did not answer" };

export interface OutcomeRef {
  readonly mailbox: string;
  readonly copy: string;
}

export interface Outcome extends Stored {
  readonly asks: ReportRequest;
  /** From this time on it has failed, with `lapse`. */
  readonly deadline?: number;
  readonly lapse: Status;
  /** The one connection that may answer a copy which is not in the mailbox. */
  readonly connection?: string;
  /** The same for a copy that went to several. One that says "not now" is struck off. */
  readonly connections?: ReadonlySet<string>;
  /** Ties an outcome that has no timer to the mailbox's storage, which takes it along when it goes. */
  readonly generation?: string;
  readonly delayClaimedAt?: number;
  readonly delayReported?: boolean;
  readonly status?: Status;
  readonly settledAt?: number;
  readonly settledBy?: string;
  readonly reported?: boolean;
}

export interface OutcomeTimer extends Timer, OutcomeRef {
  readonly type: "delay" | "deadline";
}

const itemKey = keyKind("mailbox#* outcome#*", { stays: "until a day after the sender has been told" });

export function outcomeKey({ mailbox, copy }: OutcomeRef): Key {
  return itemKey(mailbox, copy);
}

/** Opens the outcome of a copy, if it asks for any report, and arms its timers. */
export async function openOutcome(
  ports: Ports,
  mailbox: string,
  { id, asks, held, expiresAt }: Copy,
  place: { readonly generation?: string; readonly connections?: readonly string[] },
): Promise<void> {
  if (!asks) return;
  const ref: OutcomeRef = { mailbox, copy: id };
  // What is held or in an outbox waits for as long as it is stored.
  const mayWait = place.generation !== undefined && (held || asks.relayed);
  const deadline =
    expiresAt ?? (mayWait ? undefined : (asks.onDelay?.at ?? ports.clock.now()) + ANSWER_WITHIN_MS);
  const { connections = [] } = place;
  const outcome: Outcome = {
    ...outcomeKey(ref),
    asks,
    deadline,
    lapse: expiresAt === undefined ? NO_ANSWER : TOO_LATE,
    ...(connections.length > 1 ? { connections: new Set(connections) } : { connection: connections[0] }),
    ...(deadline === undefined
      ? { generation: place.generation }
      : { ttl: ttlAt(deadline + KEEP_PENDING_MS) }),
  };
  // The item comes first, because a timer that finds none takes it for settled.
  await ports.table.put(outcome, [["pk", "absent"]]);
  await all<unknown>([
    deadline !== undefined && arm<OutcomeTimer>(ports, { type: "deadline", due: deadline, ...ref }),
    asks.onDelay && arm<OutcomeTimer>(ports, { type: "delay", due: asks.onDelay.at, ...ref }),
  ]);
}

/** The outcome as settled, and whether by this call. The clock overrules an answer that comes too late. */
export async function settleOutcome(
  ports: Ports,
  outcome: Outcome,
  status: Status,
): Promise<{ outcome: Outcome; won: boolean }> {
  if (outcome.status) return { outcome, won: false };
  const { table, clock } = ports;
  const key = { pk: outcome.pk, sk: outcome.sk };
  const settledAt = clock.now();
  const settledBy = ports.randomId();
  const set = {
    // A relay that has taken the data answers for it from then on, however late its `ok` comes.
    status: settledAt >= (outcome.deadline ?? Infinity) && !outcome.asks.relayed ? outcome.lapse : status,
    settledAt,
    settledBy,
    // A report about data that is not held is sent at most once, like the data, so nothing more is written.
    ...(!outcome.asks.held && closing(settledAt)),
  };
  const settled =
    (await table.update<Outcome>(key, { set }, [
      ["asks", "present"],
      ["status", "absent"],
    ])) ?? (await table.get<Outcome>(key));
  return { outcome: settled ?? { ...outcome, reported: true }, won: settled?.settledBy === settledBy };
}

/** A connection cannot handle a copy that will not come again. False while a sibling still may. */
export async function isLastToGiveUp(
  ports: Ports,
  { pk, sk, connections }: Outcome,
  connection: string,
): Promise<boolean> {
  if (!connections) return true;
  const change = { exclude: { connections: [connection] } };
  const after = await ports.table.update<Outcome>({ pk, sk }, change);
  return after !== undefined && !after.connections;
}

/** Keeps an outcome when the storage that it was opened in is removed. */
export async function detachFromStorage(ports: Ports, ref: OutcomeRef): Promise<void> {
  await ports.table.update(outcomeKey(ref), { set: { generation: undefined } }, [["asks", "present"]]);
}

/** Whether its timers have nothing left to do, now or later. */
export async function isClosed(ports: Ports, ref: OutcomeRef): Promise<boolean> {
  const outcome = await ports.table.get<Outcome>(outcomeKey(ref));
  return !outcome || Boolean(outcome.reported);
}

export async function markReported(ports: Ports, { pk, sk }: Key): Promise<void> {
  await ports.table.update({ pk, sk }, { set: closing(ports.clock.now()) }, [["status", "present"]]);
}

function closing(now: number): Record<string, unknown> {
  return { reported: true, generation: undefined, ttl: ttlAt(now + KEEP_SETTLED_MS) };
}
