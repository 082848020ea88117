/** The things that access entries guard, each with all that has been read of it for a decision. */

import type { Peer } from "../../core/mesh/routes.ts";

/** An access entry (RFC 3341 section 3), without its owner. */
export interface Rule {
  readonly actor: string;
  readonly actions: readonly string[];
}

interface Owner {
  readonly address: string;
  /** Its own entries. */
  readonly rules: readonly Rule[];
}

/** An endpoint's mailbox, presence and entries. */
export interface GuardedEndpoint extends Owner {
  readonly kind: "endpoint";
  /** For a subaddress, the entries of the endpoint that it belongs to. */
  readonly inherited: readonly Rule[];
  readonly peers: readonly Peer[];
}

/** A topic's address, as it stands to one actor. */
export interface GuardedTopic extends Owner {
  readonly kind: "topic";
  readonly name: string;
  /** It is absent if no topic has the name. */
  readonly topic?: { readonly owner?: string; readonly open: boolean };
  readonly isMember: boolean;
}

/** The topic service's own address, whose entries say who may create and list topics. */
export interface GuardedTopicService extends Owner {
  readonly kind: "topic-service";
}

export type Guarded = GuardedEndpoint | GuardedTopic | GuardedTopicService;

export const SEND_DATA = "core:data";
/** It covers a topic's history, its members and who is present too. */
export const READ_TOPIC = "pubsub:subscribe";
