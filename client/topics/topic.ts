/**
 * What can be done with a topic, by a socket and over HTTP alike. A new operation is one row of `OPERATIONS` and one
 * method of `CommonTopic`.
 */

import { refusal } from "../../shared/apex/codec/error.ts";
import { checkTopicName, linesIn } from "../../shared/apex/codec/topics.ts";
import type { XmlElement } from "../../shared/apex/codec/xml.ts";
import { elementsOf, membersOf } from "../../shared/core/values/json-source.ts";
import { chunks } from "../../shared/core/values/lists.ts";
import type { Content } from "../apex/content.ts";
import { canonical } from "../apex/datagram.ts";
import { refuseStrayOptions } from "../apex/refusing.ts";
import { type Page, readPages } from "../pager.ts";
import type { Abortable } from "../waiting.ts";
import { DEFLATE } from "./deflation.ts";
import { messageFromJson, messageFromXml, type TopicMessage } from "./message.ts";
import type { PublishOptions, TopicOperation, TopicTransport } from "./transport.ts";

export interface TopicOptions extends Abortable {
  /** Users besides the owner. Each covers its subaddresses. */
  readonly members?: readonly string[];
  /** Anyone may read and publish, member or not. */
  readonly open?: boolean;
  /** For how many milliseconds a message can be read. Default 7 days. */
  readonly history?: number;
}

/** With `after`, the oldest messages behind it. Otherwise the newest, or the newest that stand `before`. */
export interface HistoryOptions extends Abortable {
  readonly after?: number;
  readonly before?: number;
  /** At most 1,000. Default 100. */
  readonly limit?: number;
}

interface HistoryPage {
  readonly messages: readonly TopicMessage[];
  /** Whether the page was cut short of its limit by its size. */
  readonly more: boolean;
  readonly incarnation?: string;
}

/** A page of users or of topics' names. */
type NamePage = Page<string, { after?: string }>;

export const OPERATIONS = {
  create: {
    repeatable: false,
    socket: { element: "createtopic" },
    http: { method: "POST", path: "/v1/topics" },
  },
  delete: {
    repeatable: false,
    socket: { element: "deletetopic" },
    http: { method: "DELETE", path: "/v1/topics/{name}" },
  },
  list: { repeatable: true, socket: { element: "listtopics", read: topicsFromXml } },
  history: {
    repeatable: true,
    socket: { element: "history", read: historyFromXml },
    http: {
      method: "GET",
      path: "/v1/topics/{name}/messages",
      omits: ["incarnation", "deflate"],
      read: historyFromJson,
    },
  },
  addMember: {
    repeatable: true,
    socket: { element: "addmember" },
    http: { method: "PUT", path: "/v1/topics/{name}/members/{address}" },
  },
  removeMember: {
    repeatable: true,
    socket: { element: "removemember" },
    http: { method: "DELETE", path: "/v1/topics/{name}/members/{address}" },
  },
  members: {
    repeatable: true,
    socket: { element: "members", read: usersFromXml },
    http: { method: "GET", path: "/v1/topics/{name}/members", read: membersFromJson },
  },
  present: { repeatable: true, socket: { element: "present", read: usersFromXml } },
} as const satisfies Record<string, TopicOperation<unknown>>;

/** `Logged` is the type of the messages of its history, and `Publishing` that of the options of `publish`. */
export class CommonTopic<
  Logged extends TopicMessage = TopicMessage,
  Publishing extends PublishOptions = PublishOptions,
> {
  readonly name: string;
  readonly #transport: TopicTransport<Publishing>;

  constructor(transport: TopicTransport<Publishing>, name: string) {
    this.name = checkTopicName(name);
    this.#transport = transport;
  }

  /** @internal Members that do not fit the first request are added afterwards. If that fails, the topic is deleted. */
  async create(options: TopicOptions): Promise<this> {
    const { ownOptions, membersAtOnce } = this.#transport;
    refuseStrayOptions("createTopic", options, [...ownOptions.create, "members", "open", "history"]);
    const { members, signal, ...fields } = options;
    const users = usersIn(members ?? []);
    const first = users.splice(0, membersAtOnce);
    await this.#transport.perform(OPERATIONS.create, { topic: this.name, fields, members: first, signal });
    try {
      await this.addMember(users, { signal });
    } catch (error) {
      await this.delete().catch(() => {});
      throw error;
    }
    return this;
  }

  /** Resolves once the message is stored. If its answer is lost it is sent again, and is stored only once. */
  publish(
    content: Content,
    options?: Publishing & { readonly transient?: false },
  ): Promise<{ position: number }>;
  /** A transient message has no position. */
  publish(content: Content, options?: Publishing): Promise<{ position?: number }>;
  async publish(content: Content, options = {} as Publishing): Promise<{ position?: number }> {
    refuseStrayOptions("publish", options, [...this.#transport.ownOptions.publish, "transient", "confirm"]);
    if (options.confirm === false && !options.transient)
      throw refusal("invalid", "confirm: false is only for a transient message");
    return this.#transport.publish(this.name, content, options);
  }

  /** Oldest first. What has expired is left out, which the first position shows. */
  async history(options: HistoryOptions = {}): Promise<Logged[]> {
    refuseStrayOptions("history", options, ["after", "before", "limit"]);
    const { after, before, limit = 100, signal } = options;
    const isBackward = after === undefined;
    const first = { after, before, limit, incarnation: undefined as string | undefined };
    const pages = await readPages(first, async (wanted) => {
      const request = { topic: this.name, fields: { ...wanted, deflate: DEFLATE }, signal };
      const { messages, more, incarnation } = await this.#transport.perform(OPERATIONS.history, request);
      if (wanted.incarnation && wanted.incarnation !== incarnation)
        throw refusal(
          "no-such-topic",
          `the topic ${this.name} has been deleted, and another has its name now`,
        );
      const edge = isBackward ? { before: messages[0]?.position } : { after: messages.at(-1)?.position };
      const next = { ...wanted, ...edge, limit: wanted.limit - messages.length, incarnation };
      return { items: messages, next: more ? next : undefined };
    });
    return (isBackward ? pages.reverse() : pages).flat() as Logged[];
  }

  /** Takes one user or a list. Only the owner may. */
  addMember(users: string | readonly string[], options?: Abortable): Promise<void> {
    return this.#changeMembers(OPERATIONS.addMember, users, options);
  }

  /** Its feeds end with 537. The owner may remove anyone else, and a member itself. */
  removeMember(users: string | readonly string[], options?: Abortable): Promise<void> {
    return this.#changeMembers(OPERATIONS.removeMember, users, options);
  }

  /** The owner is among them. */
  members({ signal }: Abortable = {}): Promise<string[]> {
    return readNames(this.#transport, OPERATIONS.members, this.name, signal);
  }

  /** Deletes its history and members too, and ends its feeds with 553. */
  async delete({ signal }: Abortable = {}): Promise<void> {
    await this.#transport.perform(OPERATIONS.delete, { topic: this.name, signal });
  }

  async #changeMembers(
    operation: TopicOperation<unknown>,
    users: string | readonly string[],
    { signal }: Abortable = {},
  ): Promise<void> {
    for (const members of chunks(usersIn(users), this.#transport.membersAtOnce))
      await this.#transport.perform(operation, { topic: this.name, members, signal });
  }
}

/** All the pages of an operation that lists users or topics. */
export async function readNames(
  transport: Pick<TopicTransport, "perform">,
  operation: TopicOperation<NamePage>,
  topic: string | undefined,
  signal: AbortSignal | undefined,
): Promise<string[]> {
  const pages = await readPages<string, { after?: string }>({}, (fields) =>
    transport.perform(operation, { topic, fields, signal }),
  );
  return pages.flat();
}

function usersIn(users: string | readonly string[]): string[] {
  return (typeof users === "object" && users ? [...users] : [users]).map(canonical);
}

function topicsFromXml({ attributes: { next }, children }: XmlElement): NamePage {
  return {
    items: children.map(({ attributes }) => attributes.name ?? ""),
    next: next ? { after: next } : undefined,
  };
}

function usersFromXml(answer: XmlElement): NamePage {
  const items = linesIn(answer);
  return { items, next: answer.attributes.more ? { after: items.at(-1) } : undefined };
}

function membersFromJson(json: string): NamePage {
  return { items: JSON.parse(json).members };
}

function historyFromXml({ attributes: { more, incarnation }, children }: XmlElement): HistoryPage {
  return { messages: children.map(messageFromXml), more: Boolean(more), incarnation };
}

function historyFromJson(json: string): HistoryPage {
  const { messages = "[]", more, incarnation } = Object.fromEntries(membersOf(json));
  return {
    messages: elementsOf(messages).map(messageFromJson),
    more: more === "true",
    incarnation: incarnation && JSON.parse(incarnation),
  };
}
