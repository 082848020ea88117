/** What a user has in topics, noted among its belongings, so that it can be counted, listed and erased. */

import { belongingsPartition } from "../../../core/identity/belongings.ts";
import type { Ports } from "../../../core/ports.ts";
import { writeWithinLimit } from "../../../core/runtime/counted-limit.ts";
import { type Key, type Stored, ttlAt } from "../../../core/table.ts";

/** A note is written before what it points to and deleted after it, so it may point to nothing. */
export interface Note {
  /** A `subscription` is one that the user has made, and a `sponsored` one has been made for him by another. */
  readonly kind: "ownership" | "membership" | "subscription" | "sponsored";
  readonly topic: string;
  /** The topic's incarnation, or a subscription's key. */
  readonly id: string;
}

export type StoredNote = Note & Stored;

/** The space sorts before every character of a name, so notes are in the order of their topics' names. */
export function noteKey(user: string, { kind, topic, id }: Note): Key {
  return { pk: belongingsPartition(user), sk: `${kind}#${topic} ${id}` };
}

export function noteItem(user: string, note: Note, until?: number): StoredNote {
  return { ...noteKey(user, note), ...note, ttl: until === undefined ? undefined : ttlAt(until) };
}

export async function putNote({ table }: Ports, user: string, note: Note, until?: number): Promise<void> {
  await table.put(noteItem(user, note, until));
}

export async function deleteNote({ table }: Ports, user: string, note: Note): Promise<void> {
  await table.delete(noteKey(user, note));
}

/** Like `putNote`, but throws `tooMany` if the user would have more than `most` of its kind. */
export async function putNoteWithin(
  ports: Ports,
  user: string,
  note: Note,
  { most, tooMany, until }: { most: number; tooMany: Error; until?: number },
): Promise<void> {
  await writeWithinLimit(ports, {
    refusal: async () => ((await countNotes(ports, user, note, most)) >= most ? tooMany : undefined),
    write: () => putNote(ports, user, note, until).then(() => true),
    undo: () => deleteNote(ports, user, note),
  });
}

/** How many others of its kind the user has, counted no further than `most`. */
async function countNotes({ table, clock }: Ports, user: string, note: Note, most: number): Promise<number> {
  const { pk, sk } = noteKey(user, note);
  const now = ttlAt(clock.now());
  let count = 0;
  let after: string | undefined;
  do {
    const page = await table.query({ pk, prefix: `${note.kind}#`, after, limit: most + 1 });
    count += page.items.filter((each) => each.sk !== sk && (each.ttl ?? Infinity) > now).length;
    after = page.after;
  } while (after !== undefined && count < most);
  return count;
}
