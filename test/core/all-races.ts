/** The races of the core and of each service, by the harm that each is about. */

import { RACES as core } from "./races.ts";
import { RACES as access } from "./service-races/access.ts";
import { RACES as api } from "./service-races/api.ts";
import { RACES as ghosts } from "./service-races/ghosts.ts";
import { RACES as mailboxes } from "./service-races/mailboxes.ts";
import { RACES as presence } from "./service-races/presence.ts";
import { RACES as pubsub } from "./service-races/pubsub.ts";
import { RACES as relay } from "./service-races/relay.ts";
import type { Races } from "./service-races/scene.ts";

const races = [core, api, relay, access, mailboxes, ghosts, presence, pubsub].flatMap(Object.entries);

export const RACES: Races = Object.fromEntries(races);
if (Object.keys(RACES).length < races.length) throw new Error("two races name the same harm");
