/** What the core needs from the world. `shared/aws` implements it. */

import type { RemainderEvent } from "./connection/session.ts";
import type { Meter } from "./identity/meter.ts";
import type { Memory } from "./runtime/memory.ts";
import type { Serials } from "./runtime/serials.ts";
import type { Settings } from "./settings.ts";
import type { Table } from "./table.ts";

export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  sleep(ms: number): Promise<void>;
}

export interface Received {
  readonly body: string;
  readonly handle: string;
}

/**
 * The FIFO queues behind mailboxes, each a single message group. A name is at most 48 characters of
 * `A-Za-z0-9_-`; a body is any well-formed text of up to 400 KB.
 */
export interface Queues {
  /** Creates the queue if it is missing. A `dedupeId` seen in the last five minutes stores nothing. */
  send(name: string, body: string, dedupeId: string): Promise<void>;
  /**
   * Up to ten messages from the head, waiting up to a second for the first; none from a missing queue.
   * The queue gives out nothing more until they are deleted or released, or `VISIBILITY_MS` has passed.
   */
  receive(name: string): Promise<Received[]>;
  /** Throws if any of them could not be deleted. One whose visibility has run out is left to come again. */
  delete(name: string, handles: readonly string[]): Promise<void>;
  /** Makes received messages available again at once. */
  release(name: string, handles: readonly string[]): Promise<void>;
  /** Deletes the queue. A missing queue is no error. */
  destroy(name: string): Promise<void>;
}

/** The two ways into the timer queue, which hands each body to the deadline function at least once. */
export interface Scheduler {
  /** An SQS delay of 0 to 900 whole seconds. */
  delay(body: string, seconds: number): Promise<void>;
  /**
   * A one-time, self-deleting schedule, which fires up to a minute after `at` (epoch milliseconds).
   * A name that exists already is no error.
   */
  schedule(name: string, body: string, at: number): Promise<void>;
}

/** `gone` is the gateway's 410. `busy` is a 429 that outlasted a few quick retries. */
export type Posted = "sent" | "gone" | "busy";

export interface Sockets {
  /** Never repeats a post that may have arrived: an outcome that is not known is thrown. */
  post(connection: string, text: string): Promise<Posted>;
  isOpen(connection: string): Promise<boolean>;
  /** A connection that is gone already is no error. */
  close(connection: string): Promise<void>;
}

/** The bucket of FILE triplets, whose objects expire by themselves. A key is `A-Za-z0-9_/-`. */
export interface Files {
  /** A URL to PUT exactly `size` bytes to, good for `seconds`. */
  uploadUrl(key: string, size: number, seconds: number): Promise<string>;
  /** A URL to GET the object from as an attachment, good for `seconds`. */
  downloadUrl(key: string, seconds: number): Promise<string>;
  /** Nothing if there is no such object. */
  sizeOf(key: string): Promise<number | undefined>;
}

/** The queue that calls the forwarder, at least once for each message. */
export interface MeshQueue {
  send(body: string, delaySeconds: number): Promise<void>;
}

export interface Launcher {
  /** Invokes a function without waiting for it, adding one of this deployment's URLs to the event. */
  launch(functionArn: string, event: object, url: "wosUrl" | "httpUrl"): Promise<void>;
  /** Invokes the running function again without waiting for it, at least once. */
  resume(event: RemainderEvent): Promise<void>;
  /** Invokes the function that serves large topics without waiting for it, at least once. */
  fanOut(job: object): Promise<void>;
}

/** Texts that only the forwarder and the operator may read. A name is in lower case, and may have slashes. */
export interface Secrets {
  /** A value that was read under the same `revision` may be given again. */
  get(name: string, revision?: number): Promise<string | undefined>;
  put(name: string, value: string, existing: "replace" | "keep"): Promise<void>;
  /** A secret that is gone already is no error. */
  delete(name: string): Promise<void>;
}

export type Api = "apex" | "wos";

/** Structured log lines. Tokens and content never go in `fields`. */
export interface Log {
  debug(message: string, fields?: Record<string, unknown>): void;
  info(message: string, fields?: Record<string, unknown>): void;
  warn(message: string, fields?: Record<string, unknown>): void;
  error(message: string, fields?: Record<string, unknown>): void;
}

/**
 * `OverdueSweeps` counts mailboxes whose messages are nearing the end of SQS's retention, and `RateLimited`
 * WebSocket messages that came while their identity was past its rate.
 */
export type Count =
  | "Accepted"
  | "Delivered"
  | "Expired"
  | "Refused"
  | "Deferred"
  | "SetAside"
  | "PresenceUpdates"
  | "OverdueSweeps"
  | "Published"
  | "TopicPosts"
  | "RateLimited";

/** Counts of datagrams and WOSP messages, and how late timers ran. Recording one makes no call. */
export interface Metrics {
  count(name: Count, amount: number): void;
  timerLateness(ms: number): void;
}

export interface Ports {
  readonly settings: Settings;
  readonly table: Table;
  readonly queues: Queues;
  readonly scheduler: Scheduler;
  readonly sockets: Readonly<Record<Api, Sockets>>;
  readonly files: Files;
  readonly launcher: Launcher;
  readonly meshQueue: MeshQueue;
  readonly serials: Serials;
  readonly clock: Clock;
  readonly log: Log;
  readonly metrics: Metrics;
  readonly memory: Memory;
  /** Present while the calls count against somebody's rate. */
  readonly meter?: Meter;
  /** 16 unguessable characters of base64url. */
  randomId(): string;
}
