import { ApexError } from "../../shared/apex/codec/error.ts";
import { formatOperation, parseOperation } from "../../shared/apex/codec/operations.ts";
import { internalOption } from "../../shared/apex/codec/options.ts";
import type { Operation, Status } from "../../shared/apex/codec/types.ts";
import { byteLength } from "../../shared/core/values/text.ts";
import { Emitter } from "../events.ts";
import { type ConnectOptions, DEFAULT_BUFFER_SIZE, Line } from "../line.ts";
import { type Abortable, type Deferred, deferred, within } from "../waiting.ts";
import { Channel } from "./channel.ts";
import { canonical } from "./datagram.ts";
import { Deliveries, isPriority } from "./deliveries.ts";
import { Endpoint } from "./endpoint.ts";
import { type ApexEvents, Expectations } from "./expectations.ts";
import { Inbox } from "./inbox.ts";
import { Message } from "./message.ts";
import { Outbox } from "./outbox.ts";

export interface AttachOptions extends Abortable {
  /** Take the endpoint from whoever is attached. It applies once: a reconnection never evicts anyone. */
  readonly override?: boolean;
}

interface Attachment {
  readonly endpoint: Endpoint;
  readonly transID: number;
  readonly inbox: Inbox;
  readonly expectations: Expectations;
  readonly attached: Deferred<void>;
  readonly closed: Deferred<Error | undefined>;
  override: boolean;
  wasAttached?: boolean;
}

const OK: Status = { code: 250, text: "" };

/** Connects to a deployment's APEX URL. From then on the client reconnects by itself, until it is closed. */
export async function connect(options: ConnectOptions): Promise<ApexClient> {
  return ApexClient.start(options);
}

export class ApexClient {
  readonly #events = new Emitter<ApexEvents>();
  readonly #line: Line;
  readonly #channel: Channel;
  readonly #outbox: Outbox;
  readonly #deliveries: Deliveries;
  readonly #attachments = new Map<string, Attachment>();
  #serial = 0;
  #closed = false;

  private constructor(options: ConnectOptions) {
    const user = {
      up: () => this.#restore(),
      message: (text: string) => this.#channel.read(text),
      down: () => this.#lost(),
    };
    this.#line = new Line(options, user, this.#events);
    this.#channel = new Channel(this.#line, {
      receive: (id, payload) => this.#receive(id, parseOperation(payload), byteLength(payload)),
      fault: (error) => this.#events.emit("error", error),
    });
    this.#outbox = new Outbox(this.#line, this.#channel, options.bufferSize ?? DEFAULT_BUFFER_SIZE);
    this.#deliveries = new Deliveries(this.#channel);
  }

  /** The same as `connect`. */
  static async start(options: ConnectOptions): Promise<ApexClient> {
    const client = new ApexClient(options);
    await client.#line.start();
    return client;
  }

  /** Gives the function that removes the listener. */
  on<K extends keyof ApexEvents>(event: K, listener: (value: ApexEvents[K]) => void): () => void {
    return this.#events.on(event, listener);
  }

  async attach(name: string, { override = false, signal }: AttachOptions = {}): Promise<Endpoint> {
    const address = canonical(name);
    signal?.throwIfAborted();
    if (this.#closed) throw closedError();
    if (this.#attachments.has(address))
      throw new ApexError(554, `this client is already attached as ${address}`);
    const attachment = this.#newAttachment(address, override);
    this.#attachments.set(address, attachment);
    this.#attach(attachment);
    await within(attachment.attached.promise, signal).catch(async (error) => {
      if (signal?.aborted) await this.#detach(attachment);
      throw error;
    });
    return attachment.endpoint;
  }

  /** Lets readers finish what has come and the relay accept what has been sent, then closes. */
  async drain({ signal }: Abortable = {}): Promise<void> {
    const finish = async (): Promise<void> => {
      await Promise.all([...this.#attachments.values()].map(({ inbox }) => inbox.drain()));
      await this.#outbox.emptied();
      await this.#control({ type: "terminate", transID: 0, ...OK });
    };
    await within(finish(), signal).finally(() => this.close());
  }

  /** Closes now. Whatever is pending fails with 421, and unacknowledged held data stays with the relay. */
  close(): void {
    this.#closed = true;
    this.#channel.flush();
    this.#outbox.abandon(closedError());
    for (const attachment of this.#attachments.values()) this.#end(attachment);
    this.#line.close();
  }

  #newAttachment(address: string, override: boolean): Attachment {
    const inbox = new Inbox(({ id }) => this.#deliveries.forget(id));
    const expectations = new Expectations(this.#events);
    const closed = deferred<Error | undefined>();
    const endpoint = new Endpoint(address, {
      ...{ inbox, expectations, closed: closed.promise },
      post: async (render, options) => {
        if (this.#attachments.get(address) !== attachment) throw (await closed.promise) ?? closedError();
        return this.#outbox.add(address, render, options);
      },
      detach: () => this.#detach(attachment),
      emitError: (error) => this.#events.emit("error", error),
    });
    const attachment: Attachment = {
      endpoint,
      transID: ++this.#serial,
      inbox,
      expectations,
      attached: deferred(),
      closed,
      override,
    };
    return attachment;
  }

  async #control(operation: Operation): Promise<Status | undefined> {
    const [answer] = await this.#channel.ask(
      [{ id: `c.${++this.#serial}`, payload: formatOperation(operation) }],
      true,
    );
    return answer;
  }

  /** False if the socket was lost, in which case the next one tries again. */
  async #attach(attachment: Attachment): Promise<boolean> {
    const { endpoint, transID, override, wasAttached } = attachment;
    const options = override ? [internalOption("attachOverride")] : [];
    const answer = await this.#control({ type: "attach", endpoint: endpoint.address, transID, options });
    if (answer?.code === 451) this.#line.restart(answer.text);
    if (!answer || answer.code === 451) return false;

    if (answer.code === 250) {
      Object.assign(attachment, { override: false, wasAttached: true });
      attachment.attached.resolve();
    } else if (wasAttached && answer.code === 554) {
      this.#end(
        attachment,
        new ApexError(556, `another application attached as ${endpoint.address} while this one was away`),
      );
    } else {
      this.#end(attachment, new ApexError(answer.code, answer.text));
    }
    return true;
  }

  async #detach(attachment: Attachment): Promise<void> {
    if (this.#attachments.get(attachment.endpoint.address) !== attachment) return;
    this.#end(attachment);
    await this.#control({ type: "terminate", transID: attachment.transID, ...OK });
  }

  #end(attachment: Attachment, error?: ApexError): void {
    const { address } = attachment.endpoint;
    if (this.#attachments.get(address) !== attachment) return;
    this.#attachments.delete(address);
    const cause = error ?? new ApexError(421, `${address} is no longer attached`);
    attachment.closed.resolve(error);
    attachment.attached.reject(cause);
    for (const { id } of attachment.inbox.close(error)) this.#deliveries.forget(id);
    for (const { fail } of attachment.expectations.values()) fail(cause);
    this.#outbox.abandon(cause, address);
    if (error && attachment.wasAttached) this.#events.emit("terminated", { endpoint: address, error });
  }

  async #restore(): Promise<void> {
    const answered = await Promise.all(
      [...this.#attachments.values()].map((attachment) => this.#attach(attachment)),
    );
    if (this.#line.isUp && !answered.includes(false)) this.#outbox.setPaused(false);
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
        this.#end(ended, new ApexError(operation.code, `${ended.endpoint.address}: ${operation.text}`));
    }
    if (operation.type !== "data") return;
    // What comes for an endpoint that has just been detached is left unanswered, for the next to attach.
    const attachment = this.#attachments.get(operation.recipients[0]?.identity ?? "");
    const answer = attachment && this.#deliveries.admit(id, () => attachment.inbox.hasMore);
    if (!attachment || !answer) return;

    const { endpoint, expectations, inbox } = attachment;
    const message = new Message(id, operation, {
      answer: (code, text) => answer({ code, text }),
      send: (to, content, options) => endpoint.send(to, content, options),
    });
    if (expectations.claim(message)) message.ack();
    else if (isPriority(id) && !inbox.admitsStray(message, size)) message.defer();
    else if (!inbox.push(message)) this.#deliveries.forget(message.id);
  }
}

function closedError(): ApexError {
  return new ApexError(421, "the client is closed, or the endpoint detached");
}
