/** Several connections that are one reader together: who they are, and how they join and leave. No I/O. */

import type { Instance } from "../connection/session.ts";
import { DAY } from "../limits.ts";
import type { Api } from "../ports.ts";
import { atMost, is, ttlAt } from "../table.ts";
import { setting, type Transition, together } from "../transition.ts";
import { baseOf } from "../values/address.ts";
import type { MailboxRecord } from "./record.ts";
import { attach, handBack } from "./state.ts";

export const MAX_MEMBERS = 20;

/** A group's record outlives its members by this long, so that one who returns is known to have had siblings. */
const REMEMBER_MS = 30 * DAY;
const SEVERAL = "several";

/** One connection's part in reading a mailbox, whether it reads alone or in a group. */
export interface Member {
  readonly connection: string;
  readonly epoch: string;
  /** The client's own name for its attachment. */
  readonly ref: string;
  readonly batch?: boolean;
  readonly instance?: Instance;
}

/** The API on which a group's members are connected, and whose mailbox they read. */
export interface Group {
  readonly api: Api;
  readonly name: string;
}

/** Members are stored as a set of lines, so that any number can join at once without a conflict. */
function lineOf({ connection, epoch, ref, batch, instance }: Member): string {
  const { id, connectedAt } = instance ?? {};
  return JSON.stringify([connection, epoch, ref, Boolean(batch), ...(id ? [id, connectedAt] : [])]);
}

function memberFrom(line: string): Member {
  const [connection, epoch, ref, batch, id, connectedAt] = JSON.parse(line);
  return { connection, epoch, ref, batch, instance: id && { id, connectedAt } };
}

export function isShared({ reader, sharers }: MailboxRecord): boolean {
  return reader !== undefined && sharers !== undefined;
}

/** Everyone who reads the mailbox: a group's members, a sole reader, or nobody. */
export function membersOf(record: MailboxRecord): Member[] {
  const { reader, members = [], sharers, connection = "", epoch = "" } = record;
  if (!reader) return [];
  const { ref, batch, instance } = reader;
  return sharers ? [...members].map(memberFrom) : [{ connection, epoch, ref, batch, instance }];
}

/** A group's record as if it had no other member, for what concerns that member alone. */
export function withOnly(record: MailboxRecord, member: Member): MailboxRecord {
  return { ...record, members: new Set([lineOf(member)]) };
}

/** Whether more than one client has been in the group, so that one may answer what another is waiting for. */
export function hasHadSiblings(record: MailboxRecord): boolean {
  return isShared(record) && record.sharedBy === SEVERAL;
}

export function groupTtl(now: number): number {
  return ttlAt(now + REMEMBER_MS);
}

function noteClient({ sharedBy }: MailboxRecord, { instance, connection }: Member): Transition | false {
  const client = instance?.id ?? connection;
  return sharedBy !== client && setting({ sharedBy: sharedBy === undefined ? client : SEVERAL });
}

/** The group's epoch differs from every member's, so that a member's leaving does not end the group. */
function groupEpoch({ epoch }: Member): string {
  return `${epoch}+`;
}

/** A new group of one takes the place of the reader that `seen` shows. */
export function startGroup(
  seen: MailboxRecord,
  { api, name }: Group,
  member: Member,
  terms: Parameters<typeof attach>[2],
): Transition {
  const reader = { api, mode: "push", ref: "" } as const;
  return together(
    attach(seen, { name, epoch: groupEpoch(member), reader }, terms),
    setting({ members: new Set([lineOf(member)]), sharers: new Set([name, baseOf(name)]) }),
    noteClient(seen, member),
  );
}

/**
 * A member joins, and is sent all that is out, since the others may be dead. Unlike `attach` this keeps the turn and the
 * lease, so that the others lose no entry and nothing overtakes a post that is on its way to them.
 */
export function joinGroup(
  seen: MailboxRecord,
  member: Member,
  { now, ttl }: { now: number; ttl: number },
): Transition {
  return together(
    {
      change: {
        set: { epoch: groupEpoch(member), ...(!seen.generation && !seen.retired && { ttl }) },
        include: { members: [lineOf(member)] },
      },
      when: [
        ["members", "present"],
        atMost("members", MAX_MEMBERS - 1, "size<="),
        is("generation", seen.generation),
      ],
    },
    noteClient(seen, member),
    handBack(seen, now),
  );
}

export function leaveGroup(member: Member): Transition {
  const line = lineOf(member);
  return { change: { exclude: { members: [line] } }, when: [["members", "has", line]] };
}
