/** A handle on one mailbox, through which its record is read and changed. See docs/internals/architecture.md. */

import { keyKind } from "../keys.ts";
import type { Posted } from "../ports.ts";
import type { Context } from "../runtime/context.ts";
import type { Key, Table } from "../table.ts";
import type { Transition } from "../transition.ts";
import type { Entry } from "./bundle.ts";
import { type LaneName, type MailboxRecord, mailboxKey, recordFrom } from "./record.ts";
import type { Moment } from "./state.ts";

export interface Delivery {
  /** How many of the entries, from the first, were posted. */
  readonly sent: number;
  readonly result: Posted;
}

/** What a protocol adds to a mailbox. */
export interface Outlet {
  /** Posts entries in order to the reader that `record` names, as the answer to `record.wait` if any. */
  deliver(mailbox: Mailbox, record: MailboxRecord, entries: readonly Entry[]): Promise<Delivery>;
  /** The reader's socket is gone. */
  lost(mailbox: Mailbox, record: MailboxRecord): Promise<void>;
  /** There is something to read and nobody to read it. Gives the time to be asked again, if any. */
  unattended?(mailbox: Mailbox, record: MailboxRecord): Promise<number | undefined>;
  /** The mailbox still has storage. While that is so, this is called at least every 30 days. */
  stillStored?(mailbox: Mailbox, record: MailboxRecord): Promise<void>;
}

export interface Mailbox {
  readonly context: Context;
  /** A letter for the kind of mailbox, and a digest of its name. */
  readonly id: string;
  /** The lane that entries are put into and taken from through this handle. */
  readonly lane: LaneName;
  readonly outlet: Outlet;
}

export function queueName({ id, lane }: Mailbox, generation: string): string {
  return lane === "main" ? `${id}-${generation}` : `${id}-${generation}-p`;
}

const SHELVED = { erased: "by the sweep after a purge", stays: "in others' mailboxes, until it is read" };
const SHELF_KEYS = {
  main: keyKind("mailbox#* shelf#*#*", SHELVED),
  priority: keyKind("mailbox#* priority#*#*", SHELVED),
};

/** Without `position` its sort key is the prefix of the whole shelf. */
export function shelfKey({ id, lane }: Mailbox, generation: string, position = ""): Key {
  return SHELF_KEYS[lane](id, generation, position);
}

export async function readRecord(table: Table, id: string): Promise<MailboxRecord> {
  return recordFrom((await table.get(mailboxKey(id))) ?? mailboxKey(id));
}

export async function readRecords(table: Table, ids: readonly string[]): Promise<MailboxRecord[]> {
  const keys = ids.map((id) => mailboxKey(id));
  const items = keys.length > 0 ? await table.getMany(keys) : [];
  return keys.map((key, index) => recordFrom(items[index] ?? key));
}

export function readMailbox({ context, id }: Mailbox): Promise<MailboxRecord> {
  return readRecord(context.table, id);
}

/** Makes a transition. Gives the record afterwards, or nothing if the record no longer allowed it. */
export async function apply(
  { context, id }: Mailbox,
  { change, when }: Transition,
): Promise<MailboxRecord | undefined> {
  const item = await context.table.update(mailboxKey(id), change, when);
  return item && recordFrom(item);
}

/** Like `apply`, but gives the record as it was before. */
export async function exchange(
  { context, id }: Mailbox,
  { change, when }: Transition,
): Promise<MailboxRecord | undefined> {
  const item = await context.table.exchange(mailboxKey(id), change, when);
  return item && recordFrom(item);
}

export function momentOf({ context }: Mailbox): Moment {
  return { now: context.clock.now(), turn: context.randomId() };
}
