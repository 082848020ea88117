/** What a topic needs from the way by which it reaches the relay. There are two: a socket, and the HTTP API. */

import type { Attributes, XmlElement } from "../../shared/apex/codec/xml.ts";
import type { Content } from "../apex/content.ts";
import type { Abortable } from "../waiting.ts";

/** How an operation is written for each transport, and how its answer is read. Without `read` it gives nothing. */
export interface TopicOperation<Answer> {
  /** Whether doing it twice is harmless, so that it may be sent again when its answer is lost. */
  readonly repeatable: boolean;
  readonly socket: {
    readonly element: string;
    read?(answer: XmlElement): Answer;
  };
  /** Absent if the HTTP API has no such route. */
  readonly http?: {
    readonly method: "GET" | "POST" | "PUT" | "DELETE";
    /** `{name}` stands for the topic. A path with `{address}` is requested once for each member. */
    readonly path: string;
    /** The fields that only a socket takes. */
    readonly omits?: readonly string[];
    read?(json: string): Answer;
  };
}

export interface TopicRequest extends Abortable {
  /** Only a listing of topics has none. */
  readonly topic?: string;
  /** They become the element's attributes, the body of a POST, or the query of any other request. */
  readonly fields?: Attributes;
  /** At most the transport's `membersAtOnce`. */
  readonly members?: readonly string[];
}

export interface PublishOptions extends Abortable {
  /** Pass it to those who are subscribed now, and do not store it. */
  readonly transient?: boolean;
  /** For a transient message, as for `send`. Over HTTP every request is answered, so there it saves nothing. */
  readonly confirm?: boolean;
}

export interface TopicTransport<Publishing extends PublishOptions = PublishOptions> {
  readonly membersAtOnce: number;
  /** The options that it takes besides those that every transport does. */
  readonly ownOptions: { readonly create: readonly string[]; readonly publish: readonly string[] };
  /** Tries again by the SDK's rule for calls. */
  perform<Answer>(operation: TopicOperation<Answer>, request: TopicRequest): Promise<Answer>;
  /** Publishing is no operation of the service: it is a datagram to the topic's own address. */
  publish(topic: string, content: Content, options: Publishing): Promise<{ position?: number }>;
}
