/** Reading a mailbox together with the user's other tabs and devices. */

import { succeeds } from "../../connection/session.ts";
import { AGAIN, all, retryOnConflict } from "../../runtime/context.ts";
import type { Transition } from "../../transition.ts";
import { together } from "../../transition.ts";
import {
  type Group,
  groupTtl,
  isShared,
  joinGroup,
  MAX_MEMBERS,
  type Member,
  membersOf,
  startGroup,
} from "../group.ts";
import { exchange, type Mailbox, readMailbox } from "../mailbox.ts";
import type { MailboxRecord } from "../record.ts";
import {
  alarmForBacklog,
  givesWay,
  isSucceeded,
  type Override,
  removeMember,
  replacing,
  serveBacklog,
} from "./readers.ts";

export type Shared =
  /** `displaced` are the readers who had to go. */
  | { readonly result: "joined"; readonly displaced: readonly Member[] }
  /** A sole reader stays, the group is at its limit, or this connection is in it already. */
  | { readonly result: "taken" | "full" | "duplicate" };

/** With `override` the newcomer starts a new group, whoever is there. */
export function shareMailbox(
  mailbox: Mailbox,
  group: Group,
  member: Member,
  override?: Override,
): Promise<Shared> {
  const { context } = mailbox;
  const displaced = new Map<string, Member>();
  const note = (members: readonly Member[]): void => {
    for (const each of members) if (each.epoch !== member.epoch) displaced.set(each.epoch, each);
  };
  const joined = (before: MailboxRecord): Shared => {
    serveBacklog(mailbox, before);
    return { result: "joined", displaced: [...displaced.values()] };
  };

  return retryOnConflict<Shared>(context, "the mailbox's readers", async (attempt) => {
    const seen = await readMailbox(mailbox);
    const members = membersOf(seen);
    if (members.some(({ epoch }) => epoch === member.epoch)) return joined(seen);
    const terms = { now: context.clock.now(), ttl: groupTtl(context.clock.now()) };
    const enter = async (transition: Transition): Promise<MailboxRecord | undefined> =>
      exchange(mailbox, together(transition, await alarmForBacklog(mailbox, seen)));

    if (override || !isShared(seen) || members.length === 0) {
      const mayTake = override
        ? !isSucceeded(seen, member)
        : await givesWay(mailbox, seen, { api: group.api, ...member });
      if (!mayTake) return { result: "taken" };
      if (seen.epoch) await override?.(seen);
      const before = await enter(
        startGroup(seen, group, member, { ...terms, replaces: replacing(seen, attempt, override) }),
      );
      if (!before) return AGAIN;
      if (before.epoch && before.epoch !== seen.epoch) await override?.(before);
      note(membersOf(before));
      return joined(before);
    }

    if (members.some(({ connection }) => connection === member.connection)) return { result: "duplicate" };
    const dead = await deadAmong(mailbox, group, members, member);
    await all(dead.map((each) => removeMember(mailbox, each)));
    note(dead);
    if (members.length - dead.length >= MAX_MEMBERS) return { result: "full" };
    const before = dead.length < members.length && (await enter(joinGroup(seen, member, terms)));
    return before ? joined(before) : AGAIN;
  });
}

/** The newcomer's own earlier sockets and, if it needs their room, those that have closed without a word. */
async function deadAmong(
  { context }: Mailbox,
  { api }: Group,
  members: readonly Member[],
  newcomer: Member,
): Promise<Member[]> {
  const earlier = members.filter(({ instance }) => succeeds(newcomer.instance, instance));
  if (members.length - earlier.length < MAX_MEMBERS) return earlier;
  const isOpen = await all(members.map(({ connection }) => context.sockets[api].isOpen(connection)));
  return members.filter((_, index) => !isOpen[index]);
}
