/** The APEX client: one socket, the endpoints that are attached on it, and the way of each delivery to its endpoint. */

import { ApexError, errorOf, refusal } from "../../shared/apex/codec/error.ts";
import { parseOperation } from "../../shared/apex/codec/operations.ts";
import type { Data, Operation, Status } from "../../shared/apex/codec/types.ts";
import { byteLength } from "../../shared/core/values/text.ts";
import { numberFault, strayKeyFault } from "../arguments.ts";
import type { ConnectOptions } from "../connecting.ts";
import { Emitter } from "../events.ts";
import { Line } from "../line.ts";
import { type Abortable, type Deferred, deferred, within } from "../waiting.ts";
import { Attacher, OK, type WantedAttachment } from "./attacher.ts";
import { Channel } from "./channel.ts";
import { canonical } from "./datagram.ts";
import { Deliveries, isKept, isNotice, isPriority } from "./deliveries.ts";
import { Endpoint } from "./endpoint.ts";
import { type ApexEvents, Expectations } from "./expectations.ts";
import { DEFAULT_INBOX_BYTES, Inbox } from "./inbox.ts";
import { Message } from "./message.ts";
import { Outbox } from "./outbox.ts";
import { detachedError, refuseIf } from "./refusing.ts";
import { Unconfirmed } from "./unconfirmed.ts";

/** `signal` gives up an attach that has not resolved. After that, only `detach` ends the attachment. */
export interface AttachOptions extends Abortable {
  /** Take the endpoint from whoever is attached. It applies once: a reconnection never evicts anyone. */
  readonly override?: boolean;
  /** Share the endpoint with up to 19 other tabs and devices that say the same. Each gets every message. */
  readonly shared?: boolean;
  /** Bytes of messages that may wait for the handler. More are dropped, with an `error` event. Default 16 MiB. */
  readonly inboxSize?: number;
}

interface Attachment extends WantedAttachment {
  readonly endpoint: Endpoint;
  readonly inbox: Inbox;
  readonly expectations: Expectations;
  readonly attached: Deferred<void>;
  readonly closed: Deferred<Error | undefined>;
  wasAttached?: boolean;
  released?: Promise<void>;
}

/** An attach that is aborted waits this long for the endpoint to be free again, and then leaves that to go on. */
const ABORT_WITHIN_MS = 1000;

/** Connects to a deployment's APEX URL. From then on the client reconnects by itself, until it is closed. */
export async function connect(options: ConnectOptions): Promise<ApexClient> {
  return ApexClient.start(options);
}

export class ApexClient {
  readonly #events = new Emitter<ApexEvents>();
  readonly #line: Line;
  readonly #channel: Channel;
  readonly #outbox: Outbox;
  readonly #unconfirmed: Unconfirmed;
  readonly #attacher: Attacher;
  readonly #deliveries: Deliveries;
  readonly #attachments = new Map<string, Attachment>();
  #serial = 0;
  #closed = false;

  private constructor(options: ConnectOptions) {
    const user = {
      up: () => this.#restore(),
      message: (text: string) => this.#channel.read(text),
      down: () => this.#lost(),
      hidden: () => this.#channel.flush(),
    };
    this.#line = new Line(options, user, this.#events);
    this.#channel = new Channel(this.#line, {
      receive: (id, payload) => this.#receive(id, parseOperation(payload), byteLength(payload)),
      refused: (status) => this.#unconfirmed.refused(status),
      fault: (error) => this.#events.emit("error", error),
    });
    this.#outbox = new Outbox(this.#line, this.#channel);
    this.#unconfirmed = new Unconfirmed(this.#channel, this.#events);
    this.#attacher = new Attacher(this.#line, this.#channel);
    this.#deliveries = new Deliveries(this.#channel);
  }

  /** The same as `connect`. */
  static async start(options: ConnectOptions): Promise<ApexClient> {
    const client = new ApexClient(options);
    await client.#line.start();
    return client;
  }

  /** Gives the function that removes the listener. */
  on<K extends keyof ApexEvents>(event: K, listener: (value: ApexEvents[K]) => unknown): () => void {
    // Every listener that is added in this tick gets the reports that have waited.
    if (event === "report")
      queueMicrotask(() => {
        for (const { expectations } of this.#attachments.values()) expectations.unheard.offer();
      });
    return this.#events.on(event, listener);
  }

  async attach(name: string, options: AttachOptions = {}): Promise<Endpoint> {
    const { signal } = options;
    const address = canonical(name);
    refuseIf(numberFault("inboxSize", options.inboxSize, 1));
    this.#events.warn(strayKeyFault("attach", options, ["override", "shared", "inboxSize", "signal"]));
    signal?.throwIfAborted();
    if (this.#closed) throw closedError();
    if (this.#attachments.has(address))
      throw refusal("endpoint-taken", `this client is already attached as ${address}`);

    const attachment = this.#newAttachment(address, options);
    this.#attachments.set(address, attachment);
    // The address is free for another call as soon as `abort` returns.
    let detaching: Promise<void> | undefined;
    const abort = (): void => {
      detaching = this.#detach(attachment);
    };
    signal?.addEventListener("abort", abort);
    this.#attacher.attach(attachment);
    try {
      await attachment.attached.promise;
    } catch (error) {
      if (!detaching) throw error;
    } finally {
      signal?.removeEventListener("abort", abort);
    }
    if (detaching) await within(detaching, undefined, ABORT_WITHIN_MS, () => {});
    signal?.throwIfAborted();
    return attachment.endpoint;
  }

  /** Lets readers finish what has come and the relay accept what has been sent, then closes. */
  async drain({ signal }: Abortable = {}): Promise<void> {
    const finish = async (): Promise<void> => {
      await Promise.all([...this.#attachments.values()].map(({ inbox }) => inbox.drain()));
      this.#unconfirmed.flush();
      await this.#outbox.emptied();
      await this.#attacher.terminate(0);
    };
    await within(finish(), signal).finally(() => this.close());
  }

  /** Closes now. Whatever is pending fails with 421, and unacknowledged held data stays with the relay. */
  close(): void {
    this.#closed = true;
    this.#unconfirmed.flush();
    this.#channel.flush();
    this.#outbox.abandon(closedError());
    for (const attachment of this.#attachments.values()) this.#end(attachment);
    this.#line.close();
  }

  #newAttachment(address: string, { override, shared, inboxSize }: AttachOptions): Attachment {
    const inbox = new Inbox(inboxSize ?? DEFAULT_INBOX_BYTES, ({ id }) => this.#deliveries.forget(id));
    const expectations = new Expectations(this.#events, Boolean(shared));
    const closed = deferred<Error | undefined>();
    const endpoint = new Endpoint(address, {
      inbox,
      expectations,
      closed: closed.promise,
      events: this.#events,
      post: async (render, options) => {
        if (!attachment.isWanted) throw (await closed.promise) ?? closedError();
        if (options.confirm !== false) return this.#outbox.add(address, render, options);
        options.signal?.throwIfAborted();
        this.#unconfirmed.add(render(0));
      },
      detach: () => this.#detach(attachment),
    });
    const attachment: Attachment = {
      address,
      transID: ++this.#serial,
      shared: Boolean(shared),
      override: Boolean(override),
      isWanted: true,
      endpoint,
      inbox,
      expectations,
      attached: deferred(),
      closed,
      waitedFor: () => expectations.age,
      answered: (answer) => this.#answered(attachment, answer),
    };
    return attachment;
  }

  #answered(attachment: Attachment, answer: Status): void {
    const { code } = answer;
    if (code === OK.code) {
      attachment.wasAttached = true;
      attachment.attached.resolve();
    } else if (attachment.wasAttached && code === 554) {
      const cause = `another application attached as ${attachment.address} while this one was away`;
      this.#end(attachment, refusal("overridden", cause));
    } else {
      this.#end(attachment, errorOf(answer));
    }
  }

  /** A second call waits for the first. */
  #detach(attachment: Attachment): Promise<void> {
    if (attachment.isWanted) {
      this.#end(attachment);
      attachment.released = this.#attacher.release(attachment);
    }
    return attachment.released ?? Promise.resolve();
  }

  #end(attachment: Attachment, error?: ApexError): void {
    const { address, inbox, expectations } = attachment;
    if (!attachment.isWanted) return;
    attachment.isWanted = false;
    this.#attachments.delete(address);
    const cause = error ?? detachedError(address);
    attachment.closed.resolve(error);
    attachment.attached.reject(cause);
    for (const { id } of [...inbox.close(error), ...expectations.unheard.close()])
      this.#deliveries.forget(id);
    for (const watcher of expectations.watchers) watcher.end(error);
    expectations.fail(cause);
    this.#outbox.abandon(cause, address);
    if (error && attachment.wasAttached) this.#events.emit("terminated", { endpoint: address, error });
  }

  async #restore(): Promise<void> {
    const socket = this.#line.socketNumber;
    await this.#attacher.restore([...this.#attachments.values()]);
    if (socket !== this.#line.socketNumber) return;
    this.#outbox.setPaused(false);
    for (const { expectations } of this.#attachments.values())
      for (const watcher of expectations.watchers) watcher.resume();
  }

  #lost(): void {
    this.#outbox.setPaused(true);
    this.#deliveries.socketLost();
    this.#channel.reset();
  }

  #receive(id: string, operation: Operation, size: number): void {
    if (operation.type === "terminate") {
      this.#channel.answer(id, OK, false);
      const ended = [...this.#attachments.values()].find(({ transID }) => transID === operation.transID);
      if (ended)
        this.#end(
          ended,
          new ApexError(operation.code, `${ended.address}: ${operation.text}`, { temporary: false }),
        );
    }
    if (operation.type !== "data") return;
    // What comes for an attachment that has ended is left unanswered, for the next.
    const attachment = this.#attachments.get(operation.recipients[0]?.identity ?? "");
    if (attachment && this.#attacher.isCurrent(attachment)) this.#deliver(attachment, id, operation, size);
  }

  #deliver(
    { address, shared, endpoint, expectations, inbox }: Attachment,
    id: string,
    data: Data,
    size: number,
  ): void {
    const answer = isKept(id) || isNotice(id) ? () => {} : this.#deliveries.admit(id, () => inbox.hasMore);
    if (!answer) return;
    const message = new Message(id, data, {
      answer: (code, text) => answer({ code, text }),
      send: (to, content, options) => endpoint.send(to, content, options),
    });
    if (expectations.intercept(message, isKept(id)) || isKept(id)) return;
    if (isPriority(id) && !inbox.admitsStray(message, size)) {
      message.defer();
      return;
    }

    // The relay limits how much stored data is unacknowledged. On a shared endpoint that does not bound this inbox,
    // since another tab's acknowledgements make the relay send more.
    const result = inbox.push(message, size, message.isStored && !shared);
    if (result === "taken") return;
    if (result === "closed" || message.isStored) this.#deliveries.forget(message.id);
    else message.defer();
    if (result === "overflow") {
      const text = `messages for ${address} are being dropped, because those that wait to be read have reached inboxSize`;
      this.#events.emit("error", refusal("busy", text));
    }
  }
}

function closedError(): ApexError {
  return refusal("closed", "the client is closed, or the endpoint detached");
}
