/** Taking users out of a topic: their memberships, what the topic's entries allowed them, and their subscriptions. */

import { AGAIN, retryOnConflict } from "../../../core/runtime/context.ts";
import type { ApexContext } from "../../relay/service.ts";
import { userNamedBy } from "../../rights/actors.ts";
import { rewriteEntries, type StoredRule } from "../../rights/entries.ts";
import { actionsAfterRemoval } from "../../rights/matching.ts";
import { deleteMembers } from "./members.ts";
import { readStanding, type Standing, scopeOf } from "./standing.ts";
import type { TopicRef } from "./topic.ts";
import { expectReview, review } from "./unsubscribe.ts";

/**
 * When this resolves, nothing more goes to those who may no longer read. The record's count is left as it is, since the
 * members are counted again before any is refused.
 */
export async function expel(context: ApexContext, topic: TopicRef, users: readonly string[]): Promise<void> {
  // A timer's message has room for a few addresses only, and without any it looks at everyone.
  await expectReview(context, topic, users.length > 20 ? undefined : users);
  // The membership goes first, or a member whom an entry limits would have all its rights for a moment.
  await deleteMembers(context, topic, users, "living");
  await withdrawEntries(context, topic, users);
  await review(context, topic, users);
}

/** Whether `expel` would find anything of the user's but subscriptions. */
export function hasPlaceIn({ isMember, rules }: Standing, user: string): boolean {
  return isMember || rules.some(({ actor }) => userNamedBy(actor) === user);
}

async function withdrawEntries(
  context: ApexContext,
  known: TopicRef,
  users: readonly string[],
): Promise<void> {
  const { table, clock, settings } = context;
  const standing = await readStanding(context, known.name, undefined);
  if (standing.topic?.incarnation !== known.incarnation || !users.some((user) => hasPlaceIn(standing, user)))
    return;
  const rewrite = { owner: standing.address, changedBy: context.randomId(), scope: scopeOf(table, known) };
  const edit = (rules: readonly StoredRule[], lastUpdate: string): StoredRule[] =>
    rules.flatMap((rule) => {
      const user = userNamedBy(rule.actor);
      if (user === undefined || !users.includes(user)) return rule;
      const actions = actionsAfterRemoval(settings, { ...standing, rules }, user, rule);
      if (actions === rule.actions) return rule;
      return actions ? { ...rule, actions, lastUpdate } : [];
    });
  await retryOnConflict(
    context,
    "the access entries",
    async () => (await rewriteEntries(table, { ...rewrite, now: clock.now() }, edit)) ?? AGAIN,
  );
}
