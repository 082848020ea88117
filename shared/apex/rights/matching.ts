/** Which access entry counts for an actor, and what it grants (RFC 3341 section 3.1). No I/O. */

import { baseOf } from "../../core/values/address.ts";
import { matchOf } from "./actors.ts";
import { type AccessSettings, defaultRules } from "./defaults.ts";
import type { Guarded, GuardedEndpoint, Rule } from "./guarded.ts";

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

/** Only the best matching entry counts. An owner's own wins over a default for the same actor. */
function bestRule(settings: AccessSettings, guarded: Guarded, actor: string): Rule | undefined {
  let best: { match: number; rule?: Rule } = { match: -1 };
  for (const rule of [...guarded.rules, ...defaultRules(settings, guarded, actor)]) {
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
  return rule.actions.every((action) => action.endsWith(":none"));
}
