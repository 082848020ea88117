/** The entries that an owner has without having set them (RFC 3341 section 3). No I/O. */

import { routeTo } from "../../core/mesh/routes.ts";
import type { Settings } from "../../core/settings.ts";
import { baseOf, domainOf } from "../../core/values/address.ts";
import { escapeActor } from "../codec/access.ts";
import { isReaderAddress, readerAddress } from "../codec/reader-address.ts";
import { isTopicAddress } from "../codec/topics.ts";
import { matchOf } from "./actors.ts";
import {
  type Guarded,
  type GuardedEndpoint,
  type GuardedTopic,
  READ_TOPIC,
  type Rule,
  SEND_DATA,
} from "./guarded.ts";

export type AccessSettings = Pick<Settings, "domain" | "strictAccess" | "adminsCreateTopics">;

/** Those of the defaults that can match `actor`. */
export function defaultRules(settings: AccessSettings, guarded: Guarded, actor: string): Rule[] {
  switch (guarded.kind) {
    case "endpoint":
      return endpointDefaults(settings, guarded, actor);
    case "topic":
      return topicDefaults(settings, guarded, actor);
    case "topic-service":
      return topicServiceDefaults(settings);
  }
}

/** The RFC's four. Unless access is strict, the last lets anyone who can be answered send data and see presence. */
function endpointDefaults(
  { domain, strictAccess }: AccessSettings,
  { address, peers }: GuardedEndpoint,
  actor: string,
): Rule[] {
  const canBeAnswered = domainOf(actor) === domain || routeTo(peers, domainOf(actor)) !== undefined;
  return [
    { actor: escapeActor(address), actions: ["all:all"] },
    // A topic's function is the user's code, and needs only to send.
    { actor: `apex=*@${domain}`, actions: isReaderAddress(actor) ? [SEND_DATA] : ["all:all"] },
    { actor: "apex=*@*", actions: [SEND_DATA] },
    {
      actor: "*@*",
      actions: canBeAnswered && !strictAccess ? [SEND_DATA, "presence:subscribe"] : ["all:none"],
    },
  ];
}

function topicDefaults(
  { domain }: AccessSettings,
  { name, topic, isMember, rules }: GuardedTopic,
  actor: string,
): Rule[] {
  if (!topic) return [];
  const use = [SEND_DATA, READ_TOPIC];
  // No pattern for users matches the address of a peer's topic, or of another topic's function. The default for a
  // peer's topic is exact, so it must give way to any entry of the topic's own that matches.
  const isVisitor =
    isReaderAddress(actor) ||
    (isTopicAddress(actor) && rules.every((rule) => matchOf(rule.actor, actor) === undefined));
  return [
    ...(topic.owner ? withSubaddresses(topic.owner, ["all:all"]) : []),
    ...(isMember ? withSubaddresses(baseOf(actor), use) : []),
    { actor: readerAddress(name, domain), actions: use },
    ...(topic.open && isVisitor ? [{ actor: escapeActor(actor), actions: use }] : []),
    { actor: "*@*", actions: topic.open ? use : ["all:none"] },
  ];
}

function withSubaddresses(user: string, actions: readonly string[]): Rule[] {
  const actor = escapeActor(user);
  return [actor, actor.replace("@", "/*@")].map((each) => ({ actor: each, actions }));
}

function topicServiceDefaults({ domain, adminsCreateTopics }: AccessSettings): Rule[] {
  const list = "pubsub:listtopics";
  return [
    { actor: `*@${domain}`, actions: adminsCreateTopics ? [list] : [list, "pubsub:createtopic"] },
    { actor: "*@*", actions: [list] },
  ];
}
