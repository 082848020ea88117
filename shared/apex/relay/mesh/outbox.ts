/** Putting copies for another domain into the outbox of the next relay (RFC 3340 section 4.4.4.1, step 5.2). */

import {
  alreadyHeld,
  bundlesOf,
  type Entry,
  type Held,
  hold,
  type LaneName,
  type Mailbox,
  type MailboxRecord,
} from "../../../core/mailbox/index.ts";
import {
  flowOf,
  type OutboxRef,
  outboxName,
  PLAIN_WAITS_MS,
  refusalOfFlow,
} from "../../../core/mesh/outbox.ts";
import { all, type Context } from "../../../core/runtime/context.ts";
import { baseOf } from "../../../core/values/address.ts";
import { digest } from "../../../core/values/digest.ts";
import { groupBy, runsOf } from "../../../core/values/lists.ts";
import { type Copy, isOwnService, payerOf, senderOf } from "../copy.ts";
import { noRoom, type Placement, UNDERWAY } from "../placement.ts";
import { openOutcome } from "../reports/outcomes.ts";

/** What the forwarder needs to know of an entry, ahead of its payload. */
export interface Envelope {
  readonly key: string;
  readonly originator: string;
  readonly recipient: string;
  readonly relays: number;
  readonly durable: boolean;
  /** The lane that it will take at the last relay. Format 1 has none, and means the main lane. */
  readonly lane?: LaneName;
  readonly watched?: boolean;
  readonly delayAt?: number;
}

type Refusal = Exclude<Held["result"], "held">;

function isDurable({ held, since }: Copy): boolean {
  return held || since !== undefined;
}

/** A user's subaddresses share a flow, so that one user cannot have any number of them to one recipient. */
export function flowTo({
  originator,
  recipient,
  lane = "main",
}: Pick<Envelope, "originator" | "recipient" | "lane">): string {
  return flowOf(baseOf(originator), recipient, lane);
}

export function readEnvelope({ body }: Entry): { envelope: Envelope; payload: string } {
  const end = body.indexOf("\n");
  return { envelope: JSON.parse(body.slice(0, end)), payload: body.slice(end + 1) };
}

function entryOf(copy: Copy): Entry {
  const { id, key, originator, recipient, lane, relays = 0, asks, payload, since, expiresAt } = copy;
  const envelope: Envelope = {
    key,
    originator,
    recipient,
    relays,
    lane,
    durable: isDurable(copy),
    watched: asks && true,
    delayAt: asks?.onDelay?.at,
  };
  return { id, body: `${JSON.stringify(envelope)}\n${payload}`, sender: senderOf(copy), since, expiresAt };
}

/** Our own reports were promised, and so are never refused. */
function isPromised({ settings }: Context, copy: Copy): boolean {
  return isOwnService(settings, copy.originator) && isDurable(copy);
}

/** The flows that already have as much waiting as they may. */
async function refusedFlows(
  context: Context,
  ref: OutboxRef,
  copies: readonly Copy[],
): Promise<Map<string, Refusal>> {
  const flows = groupBy(
    copies.filter((copy) => isDurable(copy) && !isPromised(context, copy)),
    flowTo,
  );
  const refusals = new Map<string, Refusal>();
  await all(
    [...flows].map(async ([flow, [first]]) => {
      const refusal = await refusalOfFlow(context, ref, flow, payerOf(first));
      if (refusal) refusals.set(flow, refusal);
    }),
  );
  return refusals;
}

export async function forwardTo(
  mailbox: Mailbox,
  peer: string,
  known: MailboxRecord,
  copies: readonly Copy[],
): Promise<Placement[]> {
  const { context } = mailbox;
  const ref: OutboxRef = { api: "apex", peer };
  const giveUpAt = context.clock.now() + PLAIN_WAITS_MS;
  const outgoing = copies.map(
    (copy): Copy => ({
      ...copy,
      // One outbox takes every recipient's copy, and in a routing loop the same one again.
      id: digest(copy.id, copy.recipient, String(copy.relays ?? 0)).slice(0, 16),
      expiresAt: isDurable(copy) ? copy.expiresAt : giveUpAt,
    }),
  );
  const repeats = outgoing.filter(({ retry }) => retry).map(({ id }) => id);
  const [stored, refusals] = await Promise.all([
    alreadyHeld(mailbox, repeats),
    refusedFlows(context, ref, outgoing),
  ]);

  const placements = new Map<Copy, Placement>();
  const refuse = (copy: Copy, cause: Refusal): void => {
    // What is refused may be sent again, so nothing of its flow gets ahead of it.
    refusals.set(flowTo(copy), cause);
    placements.set(copy, { is: "refused", status: noRoom(context.settings, copy.recipient, cause) });
  };
  let record = known;
  for (const together of runsFor(
    context,
    outgoing.filter(({ id }) => !stored.has(id)),
  )) {
    for (const copy of together) {
      const cause = refusals.get(flowTo(copy));
      if (cause) refuse(copy, cause);
    }
    const [first, ...others] = together.filter((copy) => !placements.has(copy));
    if (!first) continue;
    const run = [first, ...others] as const;
    const held = await holdRun(mailbox, ref, record, run);
    record = held.record;
    for (const copy of run.slice(held.count)) refuse(copy, "full");
  }
  return outgoing.map((copy) => placements.get(copy) ?? UNDERWAY);
}

/** Splits copies, in order, into those that may share a bundle. */
function runsFor({ settings }: Context, copies: readonly Copy[]): Copy[][] {
  const alike = runsOf(
    copies,
    (copy, [first]) => copy.retry === first.retry && copy.originator === first.originator,
  );
  // One datagram for many recipients at a peer makes copies that are together far larger than it was.
  return alike.flatMap((run) => {
    const rest = [...run];
    return bundlesOf(run.map(entryOf), settings.tuning.batchEntries).map(({ length }) =>
      rest.splice(0, length),
    );
  });
}

function holdRun(
  mailbox: Mailbox,
  ref: OutboxRef,
  record: MailboxRecord,
  run: readonly [Copy, ...Copy[]],
): Promise<Held> {
  const { context, id } = mailbox;
  const { retry } = run[0];
  return hold(mailbox, record, {
    name: outboxName(ref),
    entries: run.map(entryOf),
    overQuota: isPromised(context, run[0]),
    retry,
    remember: retry === undefined ? undefined : "each",
    async prepare(generation, count) {
      await all(run.slice(0, count).map((copy) => openOutcome(context, id, copy, { generation })));
    },
  });
}
