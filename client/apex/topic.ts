/** A topic as an attached endpoint reaches it, through the service at `apex=pubsub`. Only a socket can subscribe. */

import { checkTopicName, TRANSIENT, topicAddress } from "../../shared/apex/codec/topics.ts";
import { REQUEST } from "../../shared/apex/codec/types.ts";
import { element } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import { callPolicy, retrying } from "../retry.ts";
import { inflated } from "../topics/deflation.ts";
import { CommonTopic, OPERATIONS, readNames } from "../topics/topic.ts";
import type { PublishOptions, TopicOperation, TopicRequest, TopicTransport } from "../topics/transport.ts";
import type { Abortable } from "../waiting.ts";
import type { Content } from "./content.ts";
import { canonical } from "./datagram.ts";
import { Feed, type FeedOptions } from "./feed.ts";
import { refuseStrayOptions } from "./refusing.ts";
import type { ServiceLink } from "./services.ts";

/** A log that everyone reads at their own position. */
export class Topic extends CommonTopic {
  readonly domain: string;
  /** The owner of its access entries. */
  readonly address: string;
  readonly #link: ServiceLink;
  readonly #transport: SocketTransport;

  /** `given` is `NAME`, or `NAME@DOMAIN` for a peer's topic. */
  constructor(link: ServiceLink, given: string) {
    const [, name = given, domain = domainOf(link.address)] = /^(.*)@(.*)$/.exec(given) ?? [];
    const address = canonical(topicAddress(checkTopicName(name), domain));
    const transport = new SocketTransport(link, domainOf(address));
    super(transport, name);
    this.address = address;
    this.domain = domainOf(address);
    this.#link = link;
    this.#transport = transport;
  }

  /** Gives each message once and in order, across reconnections: from now on, or from behind `after`. */
  async subscribe(options: FeedOptions = {}): Promise<Feed> {
    refuseStrayOptions("subscribe", options, ["after", "incarnation", "onExpired", "onJoin", "onLeave"]);
    return Feed.open(this.#link, this, options);
  }

  /** The users who are subscribed just now. */
  present({ signal }: Abortable = {}): Promise<string[]> {
    return readNames(this.#transport, OPERATIONS.present, this.name, signal);
  }
}

export function listTopics(
  link: ServiceLink,
  domain = domainOf(link.address),
  { signal }: Abortable = {},
): Promise<string[]> {
  return readNames(new SocketTransport(link, domain), OPERATIONS.list, undefined, signal);
}

/** Carries the operations on one domain's topics as datagrams. */
class SocketTransport implements TopicTransport {
  /** This many of the longest addresses fit one datagram. */
  readonly membersAtOnce = 400;
  readonly ownOptions = { create: [], publish: [] };
  readonly #link: ServiceLink;
  readonly #domain: string;

  constructor(link: ServiceLink, domain: string) {
    this.#link = link;
    this.#domain = domain;
  }

  async perform<Answer>(
    { repeatable, socket }: TopicOperation<Answer>,
    { topic, fields, members = [], signal }: TopicRequest,
  ): Promise<Answer> {
    const service = canonical(`apex=pubsub@${this.#domain}`);
    const children = members.map((identity) => element("member", { identity })).join("");
    const answer = await retrying(callPolicy(repeatable, signal), () => {
      const transID = this.#link.newTransID();
      const xml = element(socket.element, { topic, ...fields, transID }, children);
      return this.#link.ask(service, { xml }, transID, { signal });
    });
    return socket.read?.(await inflated(answer)) as Answer;
  }

  async publish(
    topic: string,
    content: Content,
    { transient, confirm, signal }: PublishOptions,
  ): Promise<{ position?: number }> {
    const address = topicAddress(topic, this.#domain);
    if (transient) {
      await this.#link.send(address, content, { signal, confirm, options: [{ name: TRANSIENT }] });
      return {};
    }
    const transID = this.#link.newTransID();
    const options = { signal, hold: true, options: [{ name: REQUEST, transID }] };
    const { attributes } = await this.#link.ask(address, content, transID, options);
    return { position: Number(attributes.position) };
  }
}
