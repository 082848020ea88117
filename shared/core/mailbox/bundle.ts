/** What one SQS message or shelf item holds: entries that were sent together and expire together. */

import { FORMAT_VERSION } from "../limits.ts";
import { checkFormat } from "../runtime/format.ts";
import { digest } from "../values/digest.ts";
import { runsOf, sum } from "../values/lists.ts";
import { byteLength } from "../values/text.ts";

export interface Entry {
  /** Short, and the same on every delivery of one attempt. */
  readonly id: string;
  readonly body: string;
  /** The tag of the sender whose share it counts toward. A bundle's entries have the same one. */
  readonly sender?: string;
  /** When its timers started, for a body that must say how much time is left. */
  readonly since?: number;
  /** From this time on it is never handed out. */
  readonly expiresAt?: number;
  /**
   * Set for an entry that is stored only to keep its order. It is dropped when the lane's `turn` changes, or when the
   * reader puts it off.
   */
  readonly turn?: string;
}

/** As an entry's `turn`, this matches every turn, so the entry waits for whichever reader comes next. */
export const ANY_TURN = "*";

export interface Bundle {
  /** Its place in its lane, from 1. */
  readonly seq: number;
  /** The time just before that place was reserved. */
  readonly at: number;
  readonly bytes: number;
  readonly entries: readonly Entry[];
}

/**
 * An entry that goes into a lane again needs a new id, or it would be taken for the copy that is finished.
 * So an id is `FIRST[+TRANSFER][.ATTEMPT]`.
 */
const ID = /^([^+.]*)(\+[^.]*)?(?:\.(\d+))?$/;

/** Entries share a bundle up to this size, which stays within 256 KiB when it is encoded for SQS. */
const SHARED_BYTES = 176 * 1024;

/** The id under which an entry was first held. */
export function firstIdOf(id: string): string {
  return ID.exec(id)?.[1] ?? id;
}

/** The number of the attempt, from 1. It rises each time that a reader says "not now". */
export function attemptOf(id: string): number {
  return Number(ID.exec(id)?.[3] ?? 1);
}

export function nextAttemptId(id: string): string {
  return `${id.split(".")[0]}.${attemptOf(id) + 1}`;
}

/** The id that an entry gets on being transferred out of the mailbox `from`. */
export function transferredId(id: string, from: string): string {
  return `${firstIdOf(id)}+${digest(id, from).slice(0, 8)}.${attemptOf(id)}`;
}

export function bytesOf(entries: readonly Entry[]): number {
  return sum(entries, ({ body }) => byteLength(body));
}

/** Splits entries, in order, into runs that may share a bundle. */
export function bundlesOf(entries: readonly Entry[], maxEntries: number): [Entry, ...Entry[]][] {
  let bytes = 0;
  return runsOf(entries, (entry, run) => {
    const [first] = run;
    bytes = (run.length === 1 ? bytesOf(run) : bytes) + bytesOf([entry]);
    const isAlike = entry.expiresAt === first.expiresAt && entry.sender === first.sender;
    return isAlike && run.length < maxEntries && bytes <= SHARED_BYTES;
  });
}

/** A line of JSON, then the bodies as they are: escaping could make 256 KiB too large for an item. */
export function encodeBundle({ entries, ...head }: Bundle): string {
  const index = entries.map(({ body, sender: _, ...fields }) => ({ ...fields, length: body.length }));
  const bodies = entries.map(({ body }) => body).join("");
  return `${JSON.stringify({ v: FORMAT_VERSION, ...head, sender: entries[0]?.sender, entries: index })}\n${bodies}`;
}

/** The text is no bundle, and no later release will make it one. */
export class UnreadableBundle extends Error {
  override readonly name = "UnreadableBundle";
}

interface Head extends Omit<Bundle, "entries"> {
  readonly v: number;
  readonly sender?: string;
  readonly entries: readonly (Omit<Entry, "body"> & { readonly length: number })[];
}

function readHead(line: string): Head | undefined {
  try {
    return JSON.parse(line) ?? undefined;
  } catch {
    return undefined;
  }
}

export function decodeBundle(text: string): Bundle {
  let offset = text.indexOf("\n") + 1;
  const head = readHead(text.slice(0, offset));
  if (head?.v !== undefined) checkFormat(head.v, "bundle");
  if (!head || !Number.isInteger(head.seq) || !Array.isArray(head.entries)) {
    throw new UnreadableBundle("the message does not start with a bundle's head");
  }
  const entries = head.entries.map(({ length, ...fields }): Entry => {
    offset += length;
    return { ...fields, sender: head.sender, body: text.slice(offset - length, offset) };
  });
  return { seq: head.seq, at: head.at, bytes: head.bytes, entries };
}
