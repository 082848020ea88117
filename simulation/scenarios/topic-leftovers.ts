/** What a topic may leave behind when everyone has gone. A TTL excuses only what could not have been deleted. */

import type { LogBlock } from "../../shared/apex/services/pubsub/log.ts";
import type { Note } from "../../shared/apex/services/pubsub/notes.ts";
import type { Membership } from "../../shared/apex/services/pubsub/standing.ts";
import type { TopicSubscription } from "../../shared/apex/services/pubsub/subscribers.ts";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import type { Stored } from "../../shared/core/table.ts";
import type { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { TopicLog } from "./topic-log.ts";

/** A feed whose end went unheard lapses with its socket's two hours, and is kept for one more. */
const FEED_KEPT_MS = 3 * HOUR + MINUTE;
/** A feed in another domain whose end went unheard lapses within this time. */
export const LAPSE_MS = 15 * MINUTE;
/** A late `$disconnect`, the roster's grace and a few failed timers fit in this. */
const LAST_TIMER_MS = 10 * MINUTE;

export interface Departure {
  readonly at: number;
  /** Those of the topic that has the name, with its owner. */
  readonly members: readonly string[];
  /** The connections whose `$disconnect` no fault can have struck. */
  readonly closedCleanly: readonly string[];
}

export class TopicLeftovers {
  readonly #log: TopicLog;
  #departure: Departure | undefined;

  constructor(world: World, log: TopicLog, home: Deployment) {
    this.#log = log;
    home.onTimer = (body) => {
      const since = Math.max(this.#departure?.at ?? Infinity, world.troubledUntil);
      const mayAwaitLapse = home.neighbours.size > 0 && body.includes('"topic-roster"');
      if (world.time.now > since + LAST_TIMER_MS + (mayAwaitLapse ? LAPSE_MS : 0))
        world.check(!body.includes('"topic-'), 5, `a timer is left when everyone has gone: ${body}`);
    };
  }

  everyoneLeft(departure: Departure): void {
    this.#departure = departure;
  }

  /** Whether an item may be there once all is quiet. It gives nothing for one that is not a topic's. */
  mayStay(item: Stored): boolean | undefined {
    const { at = 0, members = [], closedCleanly = [] } = this.#departure ?? {};
    const { living } = this.#log;
    const goesAt = (item.ttl ?? Infinity) * 1000;
    if (item.pk.startsWith("log#")) {
      const { incarnation, time } = item as LogBlock;
      return incarnation === living?.id && goesAt <= time + Math.max(living.historyMs, HOUR) + MINUTE;
    }
    if (item.pk.startsWith("subscribers#")) {
      const { feed, socket, incarnation } = item as TopicSubscription;
      // A subscribe whose Lambda died leaves one that is pending, and to which nothing is sent.
      const isUnheardOf =
        feed && incarnation === living?.id && !closedCleanly.includes(socket?.connection ?? "");
      return (incarnation === undefined || isUnheardOf === true) && goesAt <= at + FEED_KEPT_MS;
    }
    // What else lasts is the living topic's record, its listing, and its members with their notes.
    const { incarnation, id = incarnation, address } = item as Stored & Partial<Membership & Note>;
    if (!living || id !== living.id) return undefined;
    return address === undefined || members.includes(address);
  }
}
