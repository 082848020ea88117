/** Which access entry counts for an actor, and what it grants (RFC 3341 section 3.1). No I/O. */

import { baseOf } from "../../core/values/address.ts";
import { matchOf, userNamedBy } from "./actors.ts";
import { type AccessSettings, defaultRules } from "./defaults.ts";
import type { Guarded, GuardedEndpoint, GuardedTopic, Rule } from "./guarded.ts";

export function entriesAllow(
  settings: AccessSettings,
  guarded: Guarded,
  actor: string,
  action: string,
): boolean {
  if (guarded.kind === "endpoint" && isBlockedAbove(settings, guarded, actor)) return false;
  return bestRule(settings, guarded, actor)?.actions.some((granted) => covers(granted, action)) ?? false;
}

function covers(granted: string, wanted: string): boolean {
  const [service, operation] = granted.split(":");
  const [wantedService, wantedOperation] = wanted.split(":");
  if (operation === "none") return false;
  return (
    (service === "all" || service === wantedService) && (operation === "all" || operation === wantedOperation)
  );
}

/** A topic's entry for a user covers his subaddresses, as his membership does, unless they have entries of their own. */
function ownRules({ kind, rules }: Guarded): readonly Rule[] {
  if (kind === "endpoint") return rules;
  const ofUsers = rules.filter(({ actor }) => userNamedBy(actor) !== undefined && !actor.includes("/"));
  return [...rules, ...ofUsers.map((rule) => ({ ...rule, actor: rule.actor.replace("@", "/*@") }))];
}

/**
 * What is left of a topic's entry for a user once he is removed, or nothing if it goes. It keeps only what anyone else
 * would have, and stays where it withholds some of that, so that a removal never widens his rights. A ban stays too.
 */
export function actionsAfterRemoval(
  settings: AccessSettings,
  topic: GuardedTopic,
  user: string,
  { actions }: Rule,
): readonly string[] | undefined {
  if (isBan(actions)) return actions;
  const others = topic.rules.filter(({ actor }) => userNamedBy(actor) !== user);
  const anyones = bestRule(settings, { ...topic, rules: others, isMember: false }, user)?.actions ?? [];
  const within = (some: readonly string[], granted: readonly string[]): string[] =>
    some.filter((action) => granted.some((each) => covers(each, action)));
  if (isBan(anyones) || within(anyones, actions).length === anyones.length) return undefined;
  const left = new Set([...within(anyones, actions), ...within(actions, anyones)]);
  return left.size > 0 ? [...left] : ["all:none"];
}

export function isBan(actions: readonly string[]): boolean {
  return actions.every((action) => action.endsWith(":none"));
}

/** Only the best matching entry counts. An owner's own wins over a default for the same actor. */
function bestRule(settings: AccessSettings, guarded: Guarded, actor: string): Rule | undefined {
  let best: { match: number; rule?: Rule } = { match: -1 };
  for (const rule of [...ownRules(guarded), ...defaultRules(settings, guarded, actor)]) {
    const match = matchOf(rule.actor, actor) ?? -1;
    if (match > best.match) best = { match, rule };
  }
  return best.rule;
}

/**
 * A subaddress with no entries of its own is closed to a stranger whom its endpoint has blocked by name. An entry
 * for everyone is no block: an endpoint may close itself and leave its subaddresses open.
 */
function isBlockedAbove(settings: AccessSettings, guarded: GuardedEndpoint, actor: string): boolean {
  const { address, rules, inherited } = guarded;
  if (rules.length > 0 || inherited.length === 0 || baseOf(actor) === baseOf(address)) return false;
  const rule = bestRule(settings, { ...guarded, address: baseOf(address), rules: inherited }, actor);
  if (!rule || !inherited.includes(rule) || rule.actor.startsWith("*@")) return false;
  return isBan(rule.actions);
}
