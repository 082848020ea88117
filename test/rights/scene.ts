/**
 * What exists when a caller makes an attempt. All of it is built through the public surface.
 *
 * - The owner has an endpoint and a topic. He has blocked `blocked` at both, although that user is a member.
 * - `removed` was a member, with an entry that let him read and publish, until the owner removed him.
 * - `former` owned an earlier topic of the same name, on which he gave himself an entry for everything.
 * - Betty, Wilma and Pebbles never call, and are only acted on. Betty and Wilma are members, Wilma has a feed and has
 *   blocked the owner, and Pebbles has never signed in.
 */

import { tag } from "../support/apex-xml.ts";
import type { Mesh, Site } from "../support/chain.ts";
import { member } from "../support/topics.ts";
import { CALLERS, Caller, done, TOPIC, type Told } from "./callers.ts";
import type { Peer } from "./peer.ts";

/** How a table's topic differs from the usual one. */
export interface Variation {
  readonly open?: boolean;
  /** The actions of an entry for `member`. */
  readonly memberMay?: string;
  /** A caller who has left the topic. */
  readonly left?: string;
}

export const SECRET = "the first message";

export function setEntry(by: Caller, owner: string, actor: string, actions: string): Promise<Told> {
  return by.ask("access", "set", {}, tag("access", { owner, actor, actions }));
}

export class Scene {
  readonly mesh: Mesh;
  readonly site: Site;
  readonly #callers: ReadonlyMap<string, Caller>;
  #variation?: Variation;

  private constructor(mesh: Mesh, callers: ReadonlyMap<string, Caller>) {
    this.mesh = mesh;
    this.site = mesh.sites[0] as Site;
    this.#callers = callers;
  }

  static async open(mesh: Mesh, peer: Peer): Promise<Scene> {
    const everyone = Object.entries({ ...CALLERS, betty: { local: "betty" }, wilma: { local: "wilma" } });
    const arriving = everyone.map(
      async ([name, who]) => [name, await Caller.arrive(mesh.sites[0] as Site, peer, who)] as const,
    );
    const scene = new Scene(mesh, new Map(await Promise.all(arriving)));
    const { owner } = scene;
    const wilma = scene.caller("wilma");
    await done(setEntry(owner, owner.address, scene.at("blocked"), "all:none"));
    await done(setEntry(wilma, wilma.address, owner.address, "all:none"));
    return scene;
  }

  caller(name: string): Caller {
    return this.#callers.get(name) as Caller;
  }

  get owner(): Caller {
    return this.caller("owner");
  }

  get betty(): Caller {
    return this.caller("betty");
  }

  get admin(): Caller {
    return this.caller("admin");
  }

  /** The address in the domain under test. */
  at(local: string): string {
    return `${local}@${this.site.domain}`;
  }

  get topicAddress(): string {
    return this.at(`apex=pubsub/${TOPIC}`);
  }

  async members(): Promise<string[]> {
    return JSON.parse(await done(this.admin.http("GET", `/v1/topics/${TOPIC}/members`))).members;
  }

  /** Makes the topic as the table wants it, unless it is so already. */
  async arrange(variation: Variation): Promise<void> {
    if (this.#variation !== variation) await this.#buildTopic(variation);
    this.#variation = variation;
  }

  /** The gateway would close an idle socket after ten minutes, which a busy machine may need. */
  async keepAlive(): Promise<void> {
    await Promise.all([...this.#callers.values()].map(({ client }) => client?.socket.ping()));
  }

  /** Resolves once no handler is running. */
  settle(): Promise<void> {
    return this.site.deployment.clock.settle();
  }

  /** An attempt has changed the topic, so that the next needs a new one. */
  spoil(): void {
    this.#variation = undefined;
  }

  async #buildTopic({ open, memberMay, left }: Variation): Promise<void> {
    const { owner, topicAddress } = this;
    const topic = TOPIC;
    const former = this.caller("former");
    await this.admin.http("DELETE", `/v1/topics/${topic}`);
    await done(former.ask("pubsub", "createtopic", { topic }));
    await done(setEntry(former, topicAddress, former.address, "all:all"));
    await done(former.ask("pubsub", "deletetopic", { topic }));

    const members = ["blocked", "member", "removed", "peer-member", "betty", "wilma"];
    const elements = members.map((name) => member(this.caller(name).address));
    await done(owner.ask("pubsub", "createtopic", { topic, open }, ...elements));
    await done(setEntry(owner, topicAddress, this.at("blocked"), "all:none"));
    await done(setEntry(owner, topicAddress, this.at("removed"), "core:data pubsub:subscribe"));
    await done(owner.ask("pubsub", "removemember", { topic }, member(this.at("removed"))));
    if (memberMay) await done(setEntry(owner, topicAddress, this.at("member"), memberMay));
    if (left) await done(this.caller(left).ask("pubsub", "removemember", { topic }, member(this.at(left))));
    await done(owner.publish(topic, SECRET));
    await done(this.caller("wilma").ask("pubsub", "subscribe", { topic, feed: true }));
  }
}
