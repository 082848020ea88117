/** A topic as the HTTP API reaches it. A user's token has its endpoint's rights, and an admin's has all. */

import { refusal } from "../../shared/apex/codec/error.ts";
import { PAGE_SIZE } from "../../shared/apex/codec/topics.ts";
import type { Attributes } from "../../shared/apex/codec/xml.ts";
import { chunks } from "../../shared/core/values/lists.ts";
import type { Content } from "../apex/content.ts";
import type { StoredMessage } from "../topics/message.ts";
import { CommonTopic, type TopicOptions } from "../topics/topic.ts";
import type { PublishOptions, TopicOperation, TopicRequest, TopicTransport } from "../topics/transport.ts";
import { fieldsFor, idempotencyHeader } from "./fields.ts";
import { request, type Target } from "./requests.ts";

export interface BackendTopicOptions extends TopicOptions {
  /** By default the token's own user. */
  readonly owner?: string;
}

export interface BackendPublishOptions extends PublishOptions {
  /** By default the token's own address. An admin's token has none. */
  readonly from?: string;
  /** Calls with one key make one message, for seven days. By default only this call's own retries share one. */
  readonly idempotencyKey?: string;
}

export type BackendTopic = CommonTopic<StoredMessage, BackendPublishOptions>;

/** The HTTP API adds or removes one member with each request, and this many of those requests go side by side. */
const REQUESTS_AT_ONCE = 10;

export function backendTopic(target: Target, name: string): BackendTopic {
  return new CommonTopic(new HttpTransport(target), name);
}

class HttpTransport implements TopicTransport<BackendPublishOptions> {
  readonly membersAtOnce = PAGE_SIZE;
  readonly ownOptions = { create: ["owner"], publish: ["from", "idempotencyKey"] };
  readonly #target: Target;

  constructor(target: Target) {
    this.#target = target;
  }

  async perform<Answer>(
    { repeatable, socket, http }: TopicOperation<Answer>,
    { topic = "", fields: given = {}, members, signal }: TopicRequest,
  ): Promise<Answer> {
    if (!http) throw refusal("unsupported", `the HTTP API has no route for ${socket.element}`);
    const { method, path, omits = [], read: parse = () => undefined } = http;
    const fields = Object.fromEntries(Object.entries(given).filter(([key]) => !omits.includes(key)));
    const send = (query: Attributes, body?: object): Promise<Answer> =>
      request(this.#target, method, urlOf(path, topic, query), { body, repeatable, parse, signal });

    if (path.includes("{address}")) {
      for (const some of chunks(members ?? [], REQUESTS_AT_ONCE))
        await Promise.all(some.map((address) => send({ ...fields, address })));
      return undefined as Answer;
    }
    if (method !== "POST") return send(fields);
    return send({}, { name: path.includes("{name}") ? undefined : topic, ...fields, members });
  }

  async publish(
    topic: string,
    content: Content,
    { from, transient, idempotencyKey, signal }: BackendPublishOptions,
  ): Promise<{ position?: number }> {
    return request(this.#target, "POST", urlOf("/v1/topics/{name}/messages", topic, {}), {
      body: { from, transient, ...fieldsFor(content) },
      headers: idempotencyHeader(idempotencyKey),
      signal,
    });
  }
}

/**
 * A `-` in a path has the API read that parameter from the query. An address always goes there, since the gateway
 * cannot pass every character in a path. So do the names `.` and `..`, which a URL would lose, and `-` itself.
 */
function urlOf(path: string, topic: string, fields: Attributes): string {
  const isNameInQuery = path.includes("{name}") && [".", "..", "-"].includes(topic);
  const query = new URLSearchParams(isNameInQuery ? { name: topic } : {});
  for (const [key, value] of Object.entries(fields)) if (value !== undefined) query.set(key, String(value));
  const filled = path.replace("{name}", isNameInQuery ? "-" : topic).replace("{address}", "-");
  return query.size > 0 ? `${filled}?${query}` : filled;
}
