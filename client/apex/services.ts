/** How the SDK's clients of the relay's services reach them through an endpoint. */

import type { XmlElement } from "../../shared/apex/codec/xml.ts";
import type { Content } from "./content.ts";
import type { SendOptions } from "./datagram.ts";

/** Something that a service keeps informed, such as a feed. */
export interface Watcher {
  /** Gets all that a service sends the endpoint and that answers no question, also what is a sibling's. */
  hear(root: XmlElement, from: string): void;
  /** The endpoint is attached again on a new socket, and anything may have been missed. */
  resume(): void;
  /** The attachment has ended, with `error` unless the application ended it. */
  end(error?: Error): void;
}

export interface ServiceLink {
  readonly address: string;
  /** One that no other call of this endpoint is waiting under. */
  newTransID(): number;
  /**
   * Sends content and gives the answer under `transID`. It throws for a `reply` that is not 250. Held content is sent
   * again until the relay has it, and its answer is awaited for as long as that takes.
   */
  ask(to: string, content: Content, transID: number, options?: SendOptions): Promise<XmlElement>;
  /** Resolves when the relay has accepted it. */
  send(to: string, content: Content, options?: SendOptions): Promise<void>;
  /** Raises the client's `error` event if the application's callback throws. */
  guard(callback: () => unknown): void;
  /** Add and delete them freely. */
  readonly watchers: Set<Watcher>;
}
