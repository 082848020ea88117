/** Empties one outbox or overflow into its peer, and schedules another try if anything is left. */

import { keyKind } from "../keys.ts";
import { DAY, HANDLER_TIMEOUT_MS, SECOND } from "../limits.ts";
import {
  type Consumed,
  consume,
  type Entry,
  isSweepDue,
  isUnattended,
  type Mailbox,
  readMailbox,
} from "../mailbox/index.ts";
import type { Context } from "../runtime/context.ts";
import { type Stored, ttlAt } from "../table.ts";
import type { Dialer } from "./link.ts";
import { callForwarder, type OutboxRef, outbox, outboxId, outboxName, PLAIN_WAITS_MS } from "./outbox.ts";
import { type Outbound, type PeerProtocol, PeerSession } from "./peer-session.ts";

const MAX_BACKOFF_SECONDS = 60;

interface Backoff extends Stored {
  readonly failures: number;
  readonly retryAt: number;
}

const backoffKey = keyKind("mailbox#* backoff", "nobody");

export async function forward<C extends Outbound, X extends Context>(
  context: X,
  protocol: PeerProtocol<C, X>,
  ref: OutboxRef,
  dialer: Dialer,
): Promise<void> {
  const mailbox = outbox(context, outboxId(ref));
  const before = await readMailbox(mailbox);
  if (!isUnattended(before)) return;
  const mayHaveTransient = isSweepDue(before.main, context.clock.now() + PLAIN_WAITS_MS);
  const session = new PeerSession(context, protocol, ref, dialer, mayHaveTransient);
  const forwarding = consume(mailbox, outboxName(ref), (batch) => session.forward(batch));
  const result = await forwarding.finally(() => session.end());
  if (result === "taken" || session.state === "no-route") return;

  // The pauses start again from the shortest once the peer takes anything.
  if (session.hasSent || session.left.length === 0) await context.table.delete(backoffKey(outboxId(ref)));
  await (session.left.length > 0
    ? backOff(context, ref, session.left)
    : callAgainIfNeeded(mailbox, ref, result));
}

/** A sender who added something while the forwarder was the mailbox's reader did not call it again. */
async function callAgainIfNeeded(mailbox: Mailbox, ref: OutboxRef, result: Consumed): Promise<void> {
  const { context } = mailbox;
  const record = await readMailbox(mailbox);
  const { starved, out, activeAt = 0 } = record.main;
  // A place that was reserved longer ago than a handler lives will not be filled. That is for the alarm.
  const isInVain = starved && out.size === 0 && context.clock.now() - activeAt > HANDLER_TIMEOUT_MS;
  if (isUnattended(record) && !isInVain)
    await callForwarder(context, ref, result === "drained" && !starved ? 0 : 1);
}

/** Schedules a retry with a growing pause, unless an earlier one is pending. Each new entry brings a try as well. */
async function backOff(context: Context, ref: OutboxRef, left: readonly Entry[]): Promise<void> {
  const { table, clock } = context;
  const key = backoffKey(outboxId(ref));
  const last = await table.get<Backoff>(key);
  const now = clock.now();
  const failures = last?.failures ?? 0;
  const soonestDeadline = Math.min(...left.map(({ expiresAt = Infinity }) => expiresAt));
  const jitter = 0.75 + (context.randomId().charCodeAt(0) % 16) / 60;
  const wait = Math.min(2 ** failures, MAX_BACKOFF_SECONDS, (soonestDeadline - now) / SECOND / 2) * jitter;
  const seconds = Math.max(1, Math.round(wait));
  const retryAt = now + seconds * SECOND;
  if (last && last.retryAt > now + SECOND / 2 && last.retryAt <= retryAt) return;
  await callForwarder(context, ref, seconds);
  await table.put<Backoff>({ ...key, failures: failures + 1, retryAt, ttl: ttlAt(now + DAY) });
}
