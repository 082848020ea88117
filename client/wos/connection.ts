/** A WOSP connection as the application uses it, with the handshake that closes it. */

import { sum } from "../../shared/core/values/lists.ts";
import { WosError } from "../../shared/wos/codec/error.ts";
import type { Message } from "../../shared/wos/codec/types.ts";
import { type Abortable, within } from "../waiting.ts";
import type { Queue } from "./queue.ts";
import type { Rpc } from "./rpc.ts";
import { type Payload, type Sent, sendMessage } from "./sending.ts";

export type ConnectionMessage = Extract<Message, { kind: "connection" }>;

/** The most that `close` keeps for a later `receive`. The rest stays in the queue. */
const MAX_UNREAD_CHARACTERS = 16_000_000;

function sizeOf({ triplets }: ConnectionMessage): number {
  return sum(triplets, ({ name, value }) => name.length + value.length);
}

/** An open WOSP connection. It survives reconnections that take less than the deployment's grace time. */
export class Connection implements AsyncIterable<ConnectionMessage> {
  readonly mqid: string;
  readonly host: string;
  readonly version: string;
  /** Resolves when it has ended here: with the error, if it broke. */
  readonly closed: Promise<Error | undefined>;
  readonly #rpc: Rpc;
  readonly #queue: Queue<ConnectionMessage>;
  /** What `close` had to read on its way to the peer's agreement, for a later `receive`. */
  readonly #early: ConnectionMessage[] = [];
  #reading: Promise<unknown> = Promise.resolve();
  #asked = false;
  /** The peer's last word, once it has been read. */
  #last: ConnectionMessage["close"];
  #finishing: Promise<void> | undefined;

  constructor(rpc: Rpc, queue: Queue<ConnectionMessage>, host: string, version: string) {
    this.mqid = queue.mqid;
    this.host = host;
    this.version = version;
    // A reconnection may find it removed, which after an agreed close is no fault.
    this.closed = queue.closed.then((error) => (this.#last && this.#last !== "broken" ? undefined : error));
    this.#rpc = rpc;
    this.#queue = queue;
  }

  async send(payload: Payload, { signal }: Abortable = {}): Promise<Sent> {
    // To the layer, using a connection that has been handed over would be taking it back.
    if (!this.#queue.isServed)
      throw (await this.closed) ?? new WosError("closed", "the connection has been closed or handed over");
    return sendMessage(this.#rpc, { mqid: this.mqid }, payload, signal);
  }

  /**
   * The next message, or null once the connection has closed; it throws if the connection broke. The
   * peer's request to close is agreed to here, when everything before it has been dealt with.
   */
  receive({ signal }: Abortable = {}): Promise<ConnectionMessage | null> {
    return this.#afterEarlierReads(async () => this.#early.shift() ?? this.#next(signal));
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ConnectionMessage, void> {
    for (let message = await this.receive(); message; message = await this.receive()) yield message;
  }

  /** Asks to close, and resolves when the peer has agreed. What it sent until then can still be received. */
  async close({ signal }: Abortable = {}): Promise<void> {
    signal?.throwIfAborted();
    if (!this.#asked && !this.#last && this.#queue.isServed) {
      this.#asked = true;
      const asking = sendMessage(this.#rpc, { mqid: this.mqid, close: "request" }, []).catch((error) => {
        // It has ended already, and reading on tells how.
        if (!["wrong-state", "unknown-queue"].includes(error?.reason)) throw error;
      });
      await within(asking, signal);
    }
    const readOn = async (): Promise<boolean> => {
      if (sum(this.#early, sizeOf) > MAX_UNREAD_CHARACTERS)
        throw new WosError(
          "limit-exceeded",
          `${this.host} is still sending; receive what has come, and close again`,
        );
      const message = await this.#next(signal);
      if (message) this.#early.push(message);
      return message !== null;
    };
    while (await within(this.#afterEarlierReads(readOn), signal));
  }

  /** Lets go, so that another application on this node can `adopt` the MQID that this gives. */
  async handOver(): Promise<string> {
    await this.#queue.acknowledge();
    await this.#queue.unregister();
    await this.#queue.released;
    return this.mqid;
  }

  #afterEarlierReads<T>(read: () => Promise<T>): Promise<T> {
    const result = this.#reading.then(read);
    this.#reading = result.catch(() => {});
    return result;
  }

  async #next(signal?: AbortSignal): Promise<ConnectionMessage | null> {
    if (!this.#last) {
      const message = await this.#queue.wait({ signal });
      this.#last = message?.close;
      if (!message?.close || message.triplets.length > 0) return message;
    }
    this.#finishing ??= this.#finish();
    await this.#finishing;
    return null;
  }

  async #finish(): Promise<void> {
    const agreeing = this.#last === "request" && !this.#asked;
    await (agreeing
      ? sendMessage(this.#rpc, { mqid: this.mqid, close: "acknowledge" }, [])
      : this.#queue.acknowledge()
    ).catch((error) => {
      if (error?.reason !== "unknown-queue") throw error;
    });
    const broken =
      this.#last === "broken" ? new WosError("broken", `the connection with ${this.host} broke`) : undefined;
    this.#queue.abandon(broken);
    if (broken) throw broken;
  }
}
