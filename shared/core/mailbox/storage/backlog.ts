/** The bundles that a lease holder has in view, and their moves: from queue to shelf, and out of storage. */

import { unmetered } from "../../identity/meter.ts";
import type { Received } from "../../ports.ts";
import { all } from "../../runtime/context.ts";
import type { Key, Stored } from "../../table.ts";
import type { Transition } from "../../transition.ts";
import { together } from "../../transition.ts";
import { type Bundle, bytesOf, decodeBundle, type Entry, encodeBundle, UnreadableBundle } from "../bundle.ts";
import { bundleOf, eraseInline } from "../inline.ts";
import { crossOff, isTaken, type Ledger, mayBeQueued } from "../ledger.ts";
import { type Mailbox, queueName, shelfKey } from "../mailbox.ts";
import { mailboxKey } from "../record.ts";
import { dequeue, dispose, type EntryState, entryState, erase } from "../state.ts";
import { markFor } from "../writing/repeats.ts";
import type { Lease } from "./lease.ts";
import { park } from "./parked.ts";

interface ShelfItem extends Stored {
  readonly generation: string;
  readonly bundle: string;
}

/** `bundles` erases only those that are wholly finished. `entries` also rewrites the rest without theirs. */
export type Clearing = "bundles" | "entries";

function keyOf(mailbox: Mailbox, generation: string, seq: number): Key {
  return shelfKey(mailbox, generation, String(seq).padStart(15, "0"));
}

export class Backlog {
  readonly #mailbox: Mailbox;
  readonly #lease: Lease;
  readonly #generation: string;
  /** The bundle that is stored in the record, and stands before the shelf. */
  readonly #inline: Bundle | undefined;
  /** A stretch of the shelf, in order. */
  #bundles: Bundle[];
  #after: string | undefined;
  #isShelfRead: boolean;

  /** The view begins at the front of the shelf, or behind the item `after`. */
  constructor(mailbox: Mailbox, lease: Lease, after?: string) {
    this.#mailbox = mailbox;
    this.#lease = lease;
    this.#generation = lease.record.generation ?? "";
    const { inline } = lease.lane;
    this.#inline = inline && after === undefined ? bundleOf(inline) : undefined;
    this.#bundles = this.#inline ? [this.#inline] : [];
    this.#after = after;
    this.#isShelfRead = !lease.lane.shelved;
  }

  /** A view that begins behind the bundle `seq`. */
  static behind(mailbox: Mailbox, lease: Lease, seq: number): Backlog {
    return new Backlog(mailbox, lease, keyOf(mailbox, lease.record.generation ?? "", seq).sk);
  }

  get isShelfRead(): boolean {
    return this.#isShelfRead;
  }

  /** The key of the last shelf item that has been read. */
  get after(): string | undefined {
    return this.#after;
  }

  /** Whether the view now reaches to the end of the lane. */
  get isComplete(): boolean {
    return this.#isShelfRead && !mayBeQueued(this.#lease.lane);
  }

  get entries(): Entry[] {
    return this.#bundles.flatMap(({ entries }) => entries);
  }

  /** The entries in view that are in one of these states, in order. One that was stored twice is given once. */
  inState(...states: readonly EntryState[]): Entry[] {
    const entries = this.#bundles.flatMap((bundle) => this.#select(bundle, states));
    return [...new Map(entries.map((entry) => [entry.id, entry])).values()];
  }

  /**
   * The number up to which no bundle has anything unread once `entries`, the first unread ones in view, are out. It
   * stays before a bundle that has been overtaken and may yet come.
   */
  readThrough(entries: readonly Entry[]): number {
    const hasUnread = (bundle: Bundle): boolean =>
      this.#select(bundle, ["unread"]).some((entry) => !entries.includes(entry));
    const { gaps = [] } = this.#lease.lane;
    const open = [...this.#bundles.filter(hasUnread).map(({ seq }) => seq), ...gaps.map(({ from }) => from)];
    return Math.min(Math.max(...this.#bundles.map(({ seq }) => seq)), ...open.map((seq) => seq - 1));
  }

  async readShelf(limit: number): Promise<void> {
    await this.#lease.renewIfHalfSpent();
    const { items, after } = await this.#mailbox.context.table.query<ShelfItem>({
      pk: mailboxKey(this.#mailbox.id).pk,
      prefix: shelfKey(this.#mailbox, this.#generation).sk,
      after: this.#after,
      limit,
    });
    this.#after = after;
    // A bundle that the ledger has not crossed off was shelved by a pump that died. It is still queued.
    const { lane } = this.#lease;
    const bundles = items.flatMap(({ bundle }) => this.#decode(bundle));
    this.#bundles.push(...bundles.filter(({ seq }) => isTaken(lane, seq)));
    this.#isShelfRead = after === undefined || bundles.some(({ seq }) => seq >= (lane.taken ?? 0));
  }

  /** Takes the next bundles out of the queue, and runs `meanwhile` once they are safe. False if none came. */
  async takeFromQueue(meanwhile?: () => Promise<void>): Promise<boolean> {
    const { queues } = this.#mailbox.context;
    const name = queueName(this.#mailbox, this.#generation);
    const messages = await queues.receive(name);
    if (messages.length === 0) return false;
    const handles = messages.map(({ handle }) => handle);
    try {
      await this.#shelve(messages);
    } catch (error) {
      // If this fails too, the visibility timeout does the same.
      await queues.release(name, handles).catch(() => {});
      throw error;
    }
    await all([queues.delete(name, handles), meanwhile?.()]);
    return true;
  }

  /** Parks a batch of the deferred entries, and has the senders of purged ones told. They are then done. */
  async dispose(): Promise<void> {
    const { context, lane } = this.#mailbox;
    const { batchEntries } = context.settings.tuning;
    const parked = this.inState("deferred").slice(0, batchEntries);
    const purged = this.inState("purged").slice(0, batchEntries);
    const keepUntil = await park(this.#mailbox, this.#lease.record, parked, purged);
    await this.#lease.commit(
      dispose(context.settings, this.#lease.record, lane, { parked, purged, keepUntil }),
    );
  }

  /** Removes from storage what is done or has expired. False if there was nothing to remove. */
  async clear(clearing: Clearing): Promise<boolean> {
    const erased = await this.#rewriteShelf([], clearing);
    if (erased.length > 0) await this.#lease.commit(this.#erasing(erased));
    return erased.length > 0;
  }

  async #shelve(messages: readonly Received[]): Promise<void> {
    let ledger: Ledger = this.#lease.lane;
    const kept: Bundle[] = [];
    const passed: Entry[] = [];
    for (const bundle of messages.flatMap(({ body }) => this.#decode(body))) {
      if (isTaken(ledger, bundle.seq)) continue;
      ledger = crossOff(ledger, bundle.seq, bundle.at);
      if (this.#finishedIn(bundle).length < bundle.entries.length) kept.push(bundle);
      else passed.push(...bundle.entries);
    }
    const erased = await this.#rewriteShelf(kept, "bundles");
    await this.#lease.commit(
      together(dequeue(this.#mailbox.lane, ledger, kept.length > 0), this.#erasing([...passed, ...erased])),
    );
    this.#bundles.push(...kept);
  }

  /** Puts `fresh` on the shelf and takes finished entries off it, in one round trip. Gives those entries. */
  async #rewriteShelf(fresh: readonly Bundle[], clearing: Clearing): Promise<Entry[]> {
    const puts = [...fresh];
    const deletes: Bundle[] = [];
    const staying: Bundle[] = [];
    const erased: Entry[] = [];
    for (const bundle of this.#bundles) {
      const finished = this.#finishedIn(bundle);
      if (finished.length === bundle.entries.length) {
        deletes.push(bundle);
        erased.push(...finished);
      } else if (finished.length > 0 && clearing === "entries") {
        const entries = bundle.entries.filter((entry) => !finished.includes(entry));
        const rest = { ...bundle, entries, bytes: bytesOf(entries) };
        puts.push(rest);
        staying.push(rest);
        erased.push(...finished);
      } else {
        staying.push(bundle);
      }
    }
    if (puts.length + deletes.length === 0) return [];
    await this.#write(puts, deletes);
    this.#bundles = staying;
    return erased;
  }

  /** The inline bundle leaves with the record's next write, so a mark that it is owed is written here. */
  async #write(puts: readonly Bundle[], deletes: readonly Bundle[]): Promise<void> {
    const { context, id } = this.#mailbox;
    const { inline } = this.#lease.lane;
    const shelved = deletes.filter((bundle) => bundle !== this.#inline);
    const items: Stored[] = puts.map((bundle) => ({
      ...this.#key(bundle),
      generation: this.#generation,
      bundle: encodeBundle(bundle),
    }));
    if (inline?.unmarked && shelved.length < deletes.length)
      items.push(markFor(context, id, [inline.entry.id]));
    const keys = shelved.map((bundle) => this.#key(bundle));
    if (items.length + keys.length === 0) return;
    // The senders have chosen how many bundles there are and how large, so the reader pays only for the call.
    context.meter?.add(1);
    await unmetered(context).table.writeMany(items, keys);
  }

  #erasing(entries: readonly Entry[]): Transition {
    const { context, id: mailbox, lane } = this.#mailbox;
    const expired = entries.map(({ id }) => id).filter((id) => !this.#lease.lane.done.has(id));
    context.metrics.count("Expired", expired.length);
    if (expired.length > 0) context.log.debug("expired", { mailbox, ids: expired });
    const hasInline = this.#inline?.entries.some((entry) => entries.includes(entry));
    return together(
      erase(context.settings, this.#lease.record, lane, entries),
      hasInline && eraseInline(lane),
    );
  }

  #select(bundle: Bundle, states: readonly EntryState[]): Entry[] {
    const { context, lane } = this.#mailbox;
    const now = context.clock.now();
    return bundle.entries.filter((entry) =>
      states.includes(entryState(this.#lease.record, lane, bundle, entry, now)),
    );
  }

  #finishedIn(bundle: Bundle): Entry[] {
    return this.#select(bundle, ["done", "expired"]);
  }

  #key({ seq }: Bundle): Key {
    return keyOf(this.#mailbox, this.#generation, seq);
  }

  /** Something that is no bundle must not block those behind it. */
  #decode(text: string): Bundle[] {
    try {
      return [decodeBundle(text)];
    } catch (error) {
      if (!(error instanceof UnreadableBundle)) throw error;
      this.#mailbox.context.log.error("skipped a message that is no bundle", { mailbox: this.#mailbox.id });
      return [];
    }
  }
}
