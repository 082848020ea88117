/** Scenes in which what is stored belongs to one incarnation of a topic, or to the user who has asked for it. */

import { data, tag } from "../../support/apex-xml.ts";
import type { Relay } from "../relay.ts";
import { adminToken, attached, BARNEY, FRED, WILMA } from "./stage.ts";

const TOPIC = "apex=pubsub/league@example.com";

export function ask(relay: Relay, from: string, service: string, content: string): Promise<void> {
  return relay.client(from).request(data({ from, to: [`apex=${service}@example.com`], content }));
}

export function publish(relay: Relay, admin: string, key: string) {
  return relay.http(admin, "POST /v1/topics/league/messages", { from: FRED, text: key }, key);
}

export const RIGHTS_SCENES = {
  /** Fred's open topic bans Wilma, has a message under a key, and he has subscribed Barney to it. */
  async sponsored(relay: Relay) {
    const admin = await adminToken(relay);
    const clients = [
      await attached(relay, FRED),
      await attached(relay, BARNEY),
      await attached(relay, WILMA),
    ];
    await ask(relay, FRED, "pubsub", tag("createtopic", { topic: "league", open: true, transID: 1 }));
    const ban = tag("access", { owner: TOPIC, actor: WILMA, actions: "all:none" });
    await ask(relay, FRED, "access", tag("set", { transID: 2 }, ban));
    await publish(relay, admin, "first");
    await ask(
      relay,
      FRED,
      "pubsub",
      tag("subscribe", { topic: "league", subscriber: BARNEY, duration: 86_400, transID: 3 }),
    );
    for (const client of clients) await client.read();
    return { admin };
  },
};
