/** Who is online, and what they have published (RFC 3343), through the service at `apex=presence`. */

import {
  type Capability,
  formatPublish,
  NO_END,
  ONLINE,
  timestamp,
} from "../../shared/apex/codec/presence.ts";
import { element, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { numberFault, strayKeyFault } from "../arguments.ts";
import { conflictPolicy, retrying } from "../retry.ts";
import type { Abortable } from "../waiting.ts";
import { canonical } from "./datagram.ts";
import { follow, type PresenceFeed, serviceOf } from "./presence-feed.ts";
import { refuseIf } from "./refusing.ts";
import type { ServiceLink } from "./services.ts";

/** One way of reaching somebody. */
export interface Tuple {
  /** A URI, such as `mailto:fred@example.com`. */
  readonly destination: string;
  /** Epoch milliseconds. Without it there is no end. */
  readonly availableUntil?: number;
  /** A URI. */
  readonly tupleInfo?: string;
  readonly capabilities?: readonly Capability[];
}

export interface Publication {
  /** Whose entry. By default the endpoint's own. */
  readonly publisher?: string;
  readonly tuples?: readonly Tuple[];
  /** A URI. */
  readonly publisherInfo?: string;
  /** Fail with 555 unless the entry is still as it was then. By default the present one is replaced. */
  readonly lastUpdate?: number;
}

export interface PresenceState extends Publication {
  readonly publisher: string;
  /** Whether the endpoint or one of its subaddresses is attached. */
  readonly online: boolean;
  /** When it was last attached, which is now if it is online. Absent if it has never been. */
  readonly lastSeen?: number;
  /** What has been published, without the relay's own tuple. */
  readonly tuples: readonly Tuple[];
  readonly lastUpdate: number;
}

/** Somebody has begun or ceased to subscribe. */
export interface SubscriberChange {
  readonly subscriber: string;
  readonly action: "subscribe" | "terminate";
  /** For how many milliseconds it has subscribed. It is 0 for a `get`, and for an end. */
  readonly duration: number;
}

/** A state that was read may be published as it is. */
const FIELDS = ["publisher", "tuples", "publisherInfo", "lastUpdate", "online", "lastSeen"];

export class Presence {
  readonly #link: ServiceLink;

  constructor(link: ServiceLink) {
    this.#link = link;
  }

  async get(address: string, { signal }: Abortable = {}): Promise<PresenceState> {
    const publisher = canonical(address);
    const transID = this.#link.newTransID();
    const xml = element("subscribe", { publisher, transID, duration: 0, independent: true });
    return stateIn(await this.#link.ask(serviceOf(publisher), { xml }, transID, { signal }));
  }

  /** Replaces all that has been published before. */
  async publish(publication: Publication, { signal }: Abortable = {}): Promise<void> {
    const { publisherInfo, lastUpdate: given } = publication;
    const publisher = canonical(publication.publisher ?? this.#link.address);
    refuseIf(strayKeyFault("a publication", publication, FIELDS));
    const tuples = (publication.tuples ?? []).map(({ availableUntil, ...tuple }) => ({
      ...tuple,
      availableUntil: availableUntil === undefined ? NO_END : timeFor("availableUntil", availableUntil),
    }));
    const replace = async (): Promise<void> => {
      const lastUpdate = timeFor("lastUpdate", given ?? (await this.get(publisher, { signal })).lastUpdate);
      const transID = this.#link.newTransID();
      const xml = formatPublish(transID, Date.now(), { publisher, lastUpdate, publisherInfo, tuples });
      await this.#link.ask(serviceOf(publisher), { xml }, transID, { signal });
    };
    // A caller who gives `lastUpdate` wants to hear of a conflict.
    await (given === undefined ? retrying(conflictPolicy(signal), replace) : replace());
  }

  /** Gives the present state first, and then each change. `signal` ends the feed. */
  subscribe(address: string, options?: Abortable): Promise<PresenceFeed<PresenceState>> {
    let latest = -1;
    return follow(this.#link, "subscribe", address, options, (root, isFirstAnswer) => {
      if (root.name !== "publish") return undefined;
      const state = stateIn(root);
      // An entry that was erased while this client was away has started afresh.
      const isAfresh = isFirstAnswer && state.lastUpdate === 0 && latest > 0;
      // Updates may overtake each other, and a renewal brings the same one again.
      if (state.lastUpdate <= latest && !isAfresh) return undefined;
      latest = state.lastUpdate;
      return state;
    });
  }

  /** Gives the present subscribers first, and again after a reconnection or a renewal, and then each change. */
  watch(address = this.#link.address, options?: Abortable): Promise<PresenceFeed<SubscriberChange>> {
    return follow(
      this.#link,
      "watch",
      address,
      options,
      ({ attributes: { subscriber, action, duration = 0 } }) =>
        subscriber
          ? ({ subscriber, action, duration: Number(duration) * 1000 } as SubscriberChange)
          : undefined,
    );
  }
}

function timeFor(name: string, epochMs: number): string {
  refuseIf(numberFault(name, epochMs, 0, Date.parse(NO_END)));
  return timestamp(epochMs);
}

function stateIn({ attributes: { timeStamp = "" }, children: [presence] }: XmlElement): PresenceState {
  const { attributes, children } = presence as XmlElement;
  const [own, ...tuples] = children.map(tupleIn);
  const online = own?.tupleInfo === ONLINE;
  return {
    ...(attributes as { publisher: string }),
    lastUpdate: Date.parse(attributes.lastUpdate ?? ""),
    online,
    lastSeen: online ? Date.parse(timeStamp) : own?.availableUntil || undefined,
    tuples,
  };
}

function tupleIn({ attributes: { availableUntil = NO_END, ...others }, children }: XmlElement): Tuple {
  const capabilities = children.map(({ attributes: { baseline = "" }, text }) => ({ baseline, text }));
  return {
    ...(others as { destination: string }),
    ...(availableUntil !== NO_END && { availableUntil: Date.parse(availableUntil) }),
    ...(capabilities.length > 0 && { capabilities }),
  };
}
