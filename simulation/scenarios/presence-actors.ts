/** The devices of a user whose presence is followed, and those who follow it. */

import { formatOperation } from "../../shared/apex/codec/operations.ts";
import { formatPublish, NO_END, timestamp } from "../../shared/apex/codec/presence.ts";
import { element, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";
import { entryIn, type Place, PresenceClient } from "./presence-client.ts";
import type { Entry, PresenceLedger } from "./presence-ledger.ts";

/** No subscription or watch of a run asks for longer. */
export const LONGEST_DURATION_MS = 50 * MINUTE;
const GRACE_MS = 10 * SECOND;
/** As in the SDK, since relays may lose an update between them. */
export const RENEW_AT_PEER_AFTER_MS = 4 * MINUTE;
/** This is later than in the SDK, so that no renewal hides an update that was lost within one relay. */
const RENEW_AFTER_MS = 45 * MINUTE;

export class Device extends PresenceClient {
  /** The gateway closes its socket, and no `$disconnect` comes. */
  closeSilently(): void {
    this.socket?.close(1006, "silently");
  }

  /** Ends the attachment and keeps the socket. */
  async detach(): Promise<void> {
    const { attachment, world } = this;
    if (!attachment) return;
    attachment.leavingAt = world.time.now;
    this.ledger.changed();
    const terminate = formatOperation({ type: "terminate", transID: 1, code: 250, text: "" });
    if ((await this.request(attachment.socket, terminate)) === 250) attachment.endedAt = world.time.now;
    else attachment.socket.close(4000);
  }

  /** True if the service has confirmed it. */
  async publish(): Promise<boolean> {
    const { endpoint: publisher } = this.place;
    const present = await this.poll(publisher);
    if (!present) return false;
    const [destination, transID] = [`urn:example:${this.world.random.id()}`, this.newTransID()];
    const tuples = [{ destination, availableUntil: NO_END }];
    const entry = { publisher, lastUpdate: timestamp(present.lastUpdate), tuples };
    const confirm = this.ledger.publishing(publisher, destination, present.lastUpdate);
    const answer = await this.ask(publisher, transID, formatPublish(transID, this.world.time.now, entry));
    if (answer?.attributes.code !== "250") return false;
    confirm();
    this.world.count("presencePublished");
    return true;
  }

  protected override hear({ name }: XmlElement): void {
    if (name === "notify") this.world.count("presenceNotify");
  }

  protected async converse(socket: Socket, closed: Promise<void>): Promise<void> {
    const { world } = this;
    await this.attach(socket);
    for (;;) {
      await Promise.race([closed, world.time.sleep(world.random.pick([10, 2 * SECOND, 15 * SECOND]))]);
      if (!socket.isAlive || !world.stormy) return;
      if (!this.isAttached) await (world.random.chance(0.3) && this.attach(socket));
      else
        await world.random.pick<() => Promise<unknown>>([this.detach, this.publish, this.#watch]).call(this);
      if (!this.isAttached && world.random.chance(0.5)) await this.#returnAsGraceEnds(socket);
    }
  }

  /** The attach then races the timer that would show the endpoint offline. */
  async #returnAsGraceEnds(socket: Socket): Promise<void> {
    const { world } = this;
    await world.time.sleep(GRACE_MS + world.random.pick([0, 200, 400, 600, 800, 1000]));
    if (socket.isAlive && world.stormy) await this.attach(socket);
  }

  async #watch(): Promise<void> {
    const [{ endpoint: publisher }, transID] = [this.place, this.newTransID()];
    const duration = this.world.random.pick([0, 5, LONGEST_DURATION_MS / SECOND]);
    await this.ask(publisher, transID, element("watch", { publisher, transID, duration }));
  }
}

/** It keeps one subscription going, as the SDK does if `independent` and otherwise in the RFC's own form. */
export class Follower extends PresenceClient {
  readonly publisher: string;
  /** The entry with the highest `lastUpdate` that it has got. */
  belief: Entry | undefined;
  readonly #independent: boolean;
  readonly #transID: number;
  #renew = (): void => {};
  #hasLeft = false;

  constructor(world: World, ledger: PresenceLedger, place: Place, publisher: string) {
    super(world, ledger, place);
    this.publisher = publisher;
    this.#independent = world.random.chance(0.6);
    this.#transID = this.newTransID();
  }

  get isAtPeer(): boolean {
    return domainOf(this.publisher) !== this.place.deployment.domain;
  }

  /** Terminates its subscription, and does not make it again. */
  async unsubscribe(): Promise<void> {
    this.#hasLeft = true;
    await this.ask(this.publisher, this.#transID, element("terminate", { transID: this.#transID }));
  }

  protected override hear(root: XmlElement): void {
    if (Number(root.attributes.transID) !== this.#transID) return;
    if (root.name === "terminate") this.#renew();
    const entry = entryIn(root);
    if (entry && entry.lastUpdate > (this.belief?.lastUpdate ?? -1)) this.belief = entry;
  }

  protected async converse(socket: Socket, closed: Promise<void>): Promise<void> {
    const { world, publisher } = this;
    await this.attach(socket);
    if (!this.isAttached) return socket.close(4000);
    while (socket.isAlive && !this.#hasLeft) {
      const isBrief = world.stormy && world.random.chance(0.3);
      const duration = isBrief ? world.random.pick([1, 12]) : LONGEST_DURATION_MS / SECOND;
      const terms = { publisher, transID: this.#transID, duration, independent: this.#independent };
      const answer = await this.ask(publisher, this.#transID, element("subscribe", terms));
      if (world.stormy && world.random.chance(0.3)) await this.poll(publisher);

      const lasts = isBrief ? 20 * SECOND : this.isAtPeer ? RENEW_AT_PEER_AFTER_MS : RENEW_AFTER_MS;
      const ended = new Promise<void>((resolve) => (this.#renew = resolve));
      await Promise.race([closed, ended, world.time.sleep(answer?.name === "publish" ? lasts : SECOND)]);
    }
  }
}
