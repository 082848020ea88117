/** A lease is the right to move a lane's bundles and hand them out. It has one holder at a time, which keeps the order. */

import { SECOND } from "../../limits.ts";
import type { Transition } from "../../transition.ts";
import { together } from "../../transition.ts";
import { apply, type Mailbox, momentOf, readMailbox } from "../mailbox.ts";
import type { Lane, MailboxRecord } from "../record.ts";
import { passLease, readerState, requestLease, takeBack } from "../state.ts";

const LEASE_MS = 10 * SECOND;

/** A new reader or another pump has taken over. */
export class LeaseLost extends Error {
  override readonly name = "LeaseLost";
}

function newToken({ context }: Mailbox): string {
  return `${context.clock.now() + LEASE_MS}:${context.randomId()}`;
}

function endOf(token = ""): number {
  return Number.parseInt(token, 10);
}

export function isLeased({ lease }: Lane, now: number): boolean {
  return endOf(lease) > now;
}

/** A holder that fails may have marked entries as out without posting them. */
function afterFailure(mailbox: Mailbox, record: MailboxRecord): Transition | false {
  const mayBeUnposted = readerState(record) === "receiving" && record[mailbox.lane].out.size > 0;
  return mayBeUnposted && takeBack(mailbox.lane, momentOf(mailbox));
}

export class Lease {
  readonly #mailbox: Mailbox;
  #record: MailboxRecord;

  private constructor(mailbox: Mailbox, record: MailboxRecord) {
    this.#mailbox = mailbox;
    this.#record = record;
  }

  static async acquire(mailbox: Mailbox): Promise<Lease | "held" | "no-storage"> {
    const { lane, context } = mailbox;
    const token = newToken(mailbox);
    const record = await apply(mailbox, requestLease(lane, token));
    if (!record) return "no-storage";
    if (record[lane].lease === token) return new Lease(mailbox, record);
    if (isLeased(record[lane], context.clock.now())) return "held";

    const seized = await apply(
      mailbox,
      together(afterFailure(mailbox, record), passLease(record, lane, token)),
    );
    return seized ? new Lease(mailbox, seized) : "held";
  }

  /** The record as of the last write. */
  get record(): MailboxRecord {
    return this.#record;
  }

  get lane(): Lane {
    return this.#record[this.#mailbox.lane];
  }

  /** Makes a transition and renews the lease. False if the transition's own condition failed. */
  commit(transition?: Transition): Promise<boolean> {
    return this.#write(transition, newToken(this.#mailbox));
  }

  /** Keeps the lease from lapsing while its holder only reads. */
  async renewIfHalfSpent(): Promise<void> {
    if (endOf(this.lane.lease) - this.#mailbox.context.clock.now() < LEASE_MS / 2) await this.commit();
  }

  /** Makes a transition and lets go. False if the transition's own condition failed. */
  release(transition?: Transition): Promise<boolean> {
    return this.#write(transition, undefined);
  }

  /** Lets go after a failure, which spares the reader the wait for the lease to lapse. */
  async abort(): Promise<void> {
    const mayHavePosted = readerState(this.#record) === "receiving";
    await this.release(mayHavePosted ? takeBack(this.#mailbox.lane, momentOf(this.#mailbox)) : undefined);
  }

  async #write(transition: Transition | undefined, next: string | undefined): Promise<boolean> {
    const mailbox = this.#mailbox;
    const current = this.lane.lease;
    const written = await apply(mailbox, together(transition, passLease(this.#record, mailbox.lane, next)));
    // The token changes with every write, which tells a refused write from one that was retried and won.
    const record = written ?? (await readMailbox(mailbox));
    const { lease } = record[mailbox.lane];
    if (lease !== next && lease !== current) throw new LeaseLost();
    this.#record = record;
    return lease === next;
  }
}

/**
 * `starved`: the ledger expects more than the queue gave. `unfinished`: time is up, or the reader's socket is
 * busy. `held`: another has the lease, and will see that we asked.
 */
export type RunEnd = "finished" | "starved" | "unfinished" | "held";

/** Runs `work`, which has to release the lease. `afterAbort` runs if it fails. */
export async function underLease(
  mailbox: Mailbox,
  work: (lease: Lease) => Promise<RunEnd>,
  afterAbort?: () => Promise<void>,
): Promise<RunEnd> {
  const lease = await Lease.acquire(mailbox);
  if (lease === "held") return "held";
  if (lease === "no-storage") return "finished";
  try {
    return await work(lease);
  } catch (error) {
    if (error instanceof LeaseLost) return "held";
    await Promise.allSettled([lease.abort(), afterAbort?.()]);
    throw error;
  }
}
