/** The values of the WOS API (the paper's section 2). */

export const TRIPLET_TYPES = ["EXECUTE", "QUERY", "SETUP", "REPLY", "DATA", "METADATA", "FILE"] as const;

export type TripletType = (typeof TRIPLET_TYPES)[number];

export interface Triplet {
  readonly type: TripletType;
  /** For a REPLY, the identifier of the command that it answers. */
  readonly name: string;
  /** For a command or a REPLY, its own identifier. For a FILE, the handle of an upload. */
  readonly value: string;
}

export type Close = "request" | "acknowledge";

export const QUEUE_TYPES = [
  "request",
  "reply",
  "connectionless",
  "connection-request",
  "connection",
] as const;

export type QueueType = (typeof QUEUE_TYPES)[number];

/** The name of the METADATA in a reply that says that its command failed. */
export const FAILED = "error";

export const MAX_VERSION_BYTES = 448;
/** Nodes are found by name and route, so every node reports the port of `wss`. */
export const WOS_PORT = 443;

interface Heading {
  readonly id: string;
  readonly from: { readonly host: string; readonly port: number };
  readonly version: string;
  /** From 1, and higher each time that it comes again after "not now". The wire leaves out a 1. */
  readonly attempt?: number;
}

/** What a queue hands to its server. */
export type Message = Heading &
  (
    | { readonly kind: "request"; readonly hops: number }
    | { readonly kind: "reply"; readonly requestId: string; readonly servers: readonly string[] }
    | {
        readonly kind: "connectionless";
        readonly triplets: readonly Triplet[];
        /** Its replies go to a queue that takes nothing else, so a caller is waiting for them. */
        readonly awaited?: true;
      }
    | { readonly kind: "connection-request"; readonly mqid: string }
    | {
        readonly kind: "connection";
        readonly triplets: readonly Triplet[];
        readonly close?: Close | "broken";
      }
  );

/** What a default queue server is invoked with. */
export interface LaunchEvent {
  readonly wosUrl: string;
  /** Good for this queue alone, until `expiresAt` (epoch milliseconds). */
  readonly token: string;
  readonly expiresAt: number;
  readonly node: string;
  readonly queue: { readonly type: QueueType; readonly version?: string; readonly mqid: string };
}
