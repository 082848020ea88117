/** The interface through which the workloads drive each system. */

import type { SendOptions } from "../../client/index.ts";

/** What the workloads need of apex-wos and of the systems that it is compared with. */
export interface System {
  readonly name: string;
  /** How many messages may be under way at once while streaming. */
  readonly window: number;
  /** Makes a new user. What the system can keep for an absent one is kept from then on. */
  enrol(): Promise<User>;
  /** Resolves when the work that earlier messages caused is done. */
  settle(): Promise<void>;
  stop(): Promise<void>;
}

/** A system that can post one message to many. */
export interface Broadcaster {
  readonly name: string;
  /** Connects a publisher, and `size` subscribers on sockets of their own. */
  gather(size: number): Promise<Crowd>;
  stop(): Promise<void>;
}

export interface Crowd {
  /** Publishes `count` messages together. Gives the time until every subscriber had all of them. */
  publish(count: number): Promise<number>;
  close(): Promise<void>;
}

export interface User {
  readonly address: string;
  connect(onText?: (text: string) => void): Promise<Session>;
}

export interface Session {
  /** Resolves on the system's acknowledgement, if it gives one. */
  send(to: User, text: string, options?: SendOptions): Promise<void>;
  close(): Promise<void>;
}
