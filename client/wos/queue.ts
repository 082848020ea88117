/** A WOS queue that this application serves: waiting for its messages, acknowledging them, and leaving it. */

import { WosError } from "../../shared/wos/codec/error.ts";
import type { Message } from "../../shared/wos/codec/types.ts";
import { numberFault } from "../arguments.ts";
import { Recent } from "../ids.ts";
import { now } from "../time.ts";
import { type Abortable, deferred, within } from "../waiting.ts";
import { type Rpc, refuseIf } from "./rpc.ts";

export interface WaitOptions extends Abortable {
  /** In milliseconds. Without it the wait lasts for ever, across any number of sockets. */
  readonly timeout?: number;
}

/** The call that makes a new socket this queue's server again. */
export interface Registration {
  readonly method: string;
  readonly params: { readonly version?: string; readonly mqid?: string; readonly repliesOnly?: boolean };
}

/** What tells a repeat. A reply to several queues is split into parts with one id, so the command that it answers counts too. */
function keyOf(message: Message): string {
  const reply = "triplets" in message ? message.triplets.find(({ type }) => type === "REPLY") : undefined;
  return `${message.id} ${reply?.value ?? ""}`;
}

/** A queue that this application serves. A message is acknowledged when the next is asked for. */
export class Queue<M extends Message = Message> implements AsyncIterable<M> {
  readonly mqid: string;
  readonly #rpc: Rpc;
  readonly #registration: Registration;
  readonly #seen = new Recent<true>();
  readonly #closed = deferred<Error | undefined>();
  #end: { readonly error?: Error } | undefined;
  /** The one unanswered WOS_WaitForMessage. If a `wait` gives up, the next takes this over, so its message is not lost. */
  #fetching: Promise<M | null> | undefined;
  #unacknowledged: M | undefined;
  /** The message that the unanswered wait acknowledges. Leaving acknowledges it again, since it may overtake that wait. */
  #handled: M | undefined;
  #deferring: M | undefined;
  #loop: Promise<void> | undefined;
  readonly #stop = new AbortController();
  readonly #released = deferred();
  #leaving: Promise<void> | undefined;

  constructor(rpc: Rpc, mqid: string, registration: Registration) {
    this.mqid = mqid;
    this.#rpc = rpc;
    this.#registration = registration;
  }

  /** Resolves when this application stops serving the queue: with the error, if not by its own choice. */
  get closed(): Promise<Error | undefined> {
    return this.#closed.promise;
  }

  /** False once `closed` has resolved. */
  get isServed(): boolean {
    return !this.#end;
  }

  /** @internal Resolves when the layer, too, knows that this application no longer serves it. */
  get released(): Promise<void> {
    return this.#released.promise;
  }

  /** @internal Whether it is on its way out, and a new registration like this one would meet it. */
  isVacating({ method, params }: Registration): boolean {
    const own = this.#registration;
    const isAlike = method === own.method && params.version === own.params.version;
    return isAlike && !params.repliesOnly && (this.#stop.signal.aborted || this.#leaving !== undefined);
  }

  /** WOS_GetMessage. */
  get(options: Abortable = {}): Promise<M | null> {
    return this.wait({ ...options, timeout: 0 });
  }

  /** WOS_WaitForMessage. Gives null when the time is up, or the queue has been unregistered. */
  async wait({ timeout = Infinity, signal }: WaitOptions = {}): Promise<M | null> {
    refuseIf(numberFault("timeout", timeout, 0));
    const until = now() + timeout;
    const left = (): number => Math.max(0, until - now());
    for (;;) {
      signal?.throwIfAborted();
      if (this.#end?.error) throw this.#end.error;
      if (this.#end) return null;
      // The next call would acknowledge a message that is still to be put off.
      if (this.#deferring) await within(this.#putOff(this.#deferring), signal);
      const inherited = this.#fetching !== undefined;
      this.#handled = this.#unacknowledged ?? this.#handled;
      this.#unacknowledged = undefined;
      this.#fetching ??= this.#fetch(left);
      const fetching = this.#fetching;
      const message = await within<M | null | undefined>(
        fetching,
        signal,
        // The layer ends a wait of our own, unless it is out of reach.
        left() + (inherited ? 0 : this.#rpc.line.settings.timeout),
        () => undefined,
      ).catch((error) => {
        if (signal?.aborted) throw error;
        this.#fetching = undefined;
        if (!this.#end) throw error;
        return null;
      });
      if (message === undefined) return null;
      if (this.#fetching !== fetching) continue;
      this.#fetching = undefined;
      // A repeat has been handled already, and only needs acknowledging.
      const isRepeat = message && this.#seen.has(keyOf(message));
      this.#handled = isRepeat ? message : undefined;
      if (message && !this.#end && !isRepeat) {
        this.#seen.set(keyOf(message), true);
        this.#unacknowledged = { attempt: 1, ...message };
        return this.#unacknowledged;
      }
      if (!message && !this.#end && (!inherited || left() === 0)) return null;
    }
  }

  /** WOS_Acknowledge: removes the latest message now, without asking for the next. */
  async acknowledge(): Promise<void> {
    const { id } = this.#unacknowledged ?? this.#handled ?? {};
    this.#unacknowledged = undefined;
    this.#handled = undefined;
    if (!id) return;
    await this.#rpc.call("WOS_Acknowledge", { mqid: this.mqid, id }).catch((error) => {
      // After a reconnection it is back in the queue, and is dropped as a repeat when it comes.
      if (error?.reason !== "unknown-message") throw error;
    });
  }

  /** WOS_Defer: says "not now" to the latest message. It comes again after a pause, or is set aside. */
  async defer(): Promise<void> {
    const message = this.#unacknowledged;
    if (!message) return;
    this.#unacknowledged = undefined;
    this.#seen.delete(keyOf(message));
    this.#deferring = message;
    await this.#rpc.line.whileUp(this.#putOff(message));
  }

  /**
   * WOS_Unregister. A message that has not been acknowledged stays for the next server. While the client is offline
   * it resolves at once, and the layer is told on the next socket.
   */
  async unregister(): Promise<void> {
    if (!this.#end) this.#leaving = this.#leave();
    if (this.#leaving) await this.#rpc.line.whileUp(this.#leaving);
  }

  /** Lets a loop over the queue finish its present message, then unregisters. */
  async drain(): Promise<void> {
    this.#stop.abort();
    await this.#loop;
    await this.unregister();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<M, void> {
    const { signal } = this.#stop;
    const loop = deferred();
    this.#loop = loop.promise;
    try {
      while (!this.#end && !signal.aborted) {
        const message = await this.wait({ signal }).catch((error) => {
          if (!signal.aborted) throw error;
        });
        if (message) yield message;
      }
      if (this.#end?.error) throw this.#end.error;
      if (!this.#end) await this.#rpc.line.whileUp(this.acknowledge());
    } finally {
      loop.resolve();
    }
  }

  /** @internal Registers again on a new socket. */
  async restore(): Promise<void> {
    const { method, params } = this.#registration;
    await this.#rpc.call(method, params, { lane: "restoring" }).catch((error: WosError) => {
      this.abandon(
        new WosError(error.reason, `the queue ${this.mqid} was lost while reconnecting: ${error.message}`),
      );
    });
  }

  /** @internal Stops serving, without telling the layer. */
  abandon(error?: Error): void {
    this.#stopServing(error);
    this.#released.resolve();
  }

  #stopServing(error?: Error): void {
    this.#end ??= { error };
    this.#closed.resolve(error);
  }

  async #leave(): Promise<void> {
    this.#stopServing();
    try {
      if (this.#handled) await this.acknowledge();
      await this.#rpc.call("WOS_Unregister", { mqid: this.mqid, acknowledge: false });
    } catch (error) {
      if (!["not-registered", "unknown-queue", "closed"].includes((error as WosError).reason)) throw error;
    } finally {
      this.#released.resolve();
    }
  }

  async #putOff({ id }: M): Promise<void> {
    await this.#rpc.call("WOS_Defer", { mqid: this.mqid, id }).catch((error) => {
      // After a reconnection it is back in the queue already.
      if (error?.reason !== "unknown-message") throw error;
    });
    this.#deferring = undefined;
  }

  #fetch(left: () => number): Promise<M | null> {
    const params = (): object => ({
      mqid: this.mqid,
      timeout: left() === Infinity ? undefined : left() / 1000,
    });
    const fetching = this.#rpc.call<M | null>("WOS_WaitForMessage", params, { takes: left });
    fetching.catch(() => {});
    return fetching;
  }
}
