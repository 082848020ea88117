/** Faults to plant in the rights and the limits, which the intruder or the spender must bring out. */

import type { TopicFault } from "./planted-topics.ts";

const MANAGE = "apex/services/pubsub/operations/manage.ts";
const SUBSCRIBE = "apex/services/pubsub/operations/subscribe.ts";
const DECIDE = "apex/rights/decide.ts";

function fault(name: string, symptom: RegExp, ...edit: TopicFault["edit"]): TopicFault {
  return { name, guarantee: 10, symptom, edit };
}

export const RIGHTS_FAULTS: readonly TopicFault[] = [
  fault(
    "any member may remove any other",
    /remove another/,
    MANAGE,
    '"pubsub:removemember"',
    '"pubsub:subscribe"',
  ),
  fault("any member may add members", /add a member/, MANAGE, '"pubsub:addmember"', '"pubsub:subscribe"'),
  fault(
    "any member may delete the topic",
    /delete the topic/,
    MANAGE,
    '"pubsub:deletetopic"',
    '"pubsub:subscribe"',
  ),
  fault("whoever leaves may take others along", /by leaving/, MANAGE, "users.length === 1 && ", ""),
  fault(
    "any member may cancel another's subscription",
    /by cancel/,
    SUBSCRIBE,
    "? READ_TOPIC : CANCEL",
    "? READ_TOPIC : READ_TOPIC",
  ),
  fault(
    "anyone may subscribe a member",
    /subscription, by subscribe/,
    SUBSCRIBE,
    "[toTake(CANCEL, sponsors)]",
    "[]",
  ),
  fault(
    "a topic's entry for a user leaves out his subaddresses",
    /could publish/,
    "apex/rights/matching.ts",
    'if (kind === "endpoint") return rules;',
    "return rules;",
  ),
  fault(
    "a removed member keeps what his entry allowed",
    /read the topic/,
    "apex/services/pubsub/removal.ts",
    "await withdrawEntries(context, topic, users);",
    "",
  ),
  fault(
    "a member has the owner's rights",
    /the intruder could/,
    "apex/rights/defaults.ts",
    "withSubaddresses(baseOf(actor), use)",
    'withSubaddresses(baseOf(actor), ["all:all"])',
  ),
  fault(
    "whoever may send to a user may use his entries",
    /entries of/,
    "apex/services/access/service.ts",
    `toTake(\`access:\${type}\`, guarded)`,
    'toTake("core:data", guarded)',
  ),
  fault(
    "any subscriber to presence may watch it",
    /by watch/,
    "apex/services/presence/follow.ts",
    `toTake(\`presence:\${kind}\`, guarded)`,
    'toTake("presence:subscribe", guarded)',
  ),
  fault(
    "HTTP shows presence to a blocked user",
    /presence of one who has blocked him, by HTTP/,
    "apex/services/presence/service.ts",
    '[toTake("presence:subscribe", guarded)]',
    "[]",
  ),
  fault(
    "a request may name any user as its sender",
    /act as another|intruder's message/,
    "apex/api/perform.ts",
    'demand(call.context.settings, call.caller, { to: "act-as", address, doing: actsAs.doing });',
    "",
  ),
  fault(
    "any user may pull another's messages",
    /another's mailbox/,
    "apex/services/mailboxes/service.ts",
    '[{ to: "act-as", address, doing: "read" }]',
    "[]",
  ),
  fault(
    "any user may do an admin's work",
    /act as an admin/,
    DECIDE,
    'if (right.openTo === "admins") return "this needs an admin token";',
    "",
  ),
  fault(
    "an answer for an absent user is not refused",
    /who has no mailbox/,
    "apex/operations/answer.ts",
    "mailbox === mailboxIdOf(principal.name)",
    "owner === undefined",
  ),
  fault(
    "all users share one rate",
    /another's rate|a bystander could not/,
    "core/identity/budgets.ts",
    'kind === "endpoint" && !isService(name) ? baseOf(name) : name',
    'kind === "endpoint" ? "" : name',
  ),
  fault(
    "memberships count towards a user's topics",
    /could not create a topic/,
    "apex/services/pubsub/notes.ts",
    `prefix: \`\${note.kind}#\`, after, limit: most + 1`,
    'prefix: "membership#", after, limit: most + 1',
  ),
];
