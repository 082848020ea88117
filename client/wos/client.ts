/** The WOS client: a node's calls to the layer, and the queues that it serves across reconnections. */

import { WosError } from "../../shared/wos/codec/error.ts";
import type { Message, Triplet } from "../../shared/wos/codec/types.ts";
import { numberFault } from "../arguments.ts";
import type { ConnectOptions } from "../connecting.ts";
import { Emitter } from "../events.ts";
import type { LineEvents } from "../line.ts";
import type { Transfer } from "../platform/types.ts";
import { LONGEST_TIMER_MS, now } from "../time.ts";
import { type Abortable, within } from "../waiting.ts";
import { answerCommands, Caller, type CommandHandler, type ConnectionlessMessage } from "./calling.ts";
import type { Command, ReceivedCommand } from "./commands.ts";
import { Connection, type ConnectionMessage } from "./connection.ts";
import { download, upload } from "./files.ts";
import { Queue, type Registration, type WaitOptions } from "./queue.ts";
import { Rpc, refuseIf } from "./rpc.ts";
import { type Payload, type Sent, sendMessage, tripletsIn } from "./sending.ts";

type MessageOf<K extends Message["kind"]> = Extract<Message, { kind: K }>;

export type ConnectionRequest = MessageOf<"connection-request">;

export interface FindOptions extends WaitOptions {
  /** How far to ask. Default 4. */
  readonly hops?: number;
  /** Ask the network even if the warehouse has an answer. */
  readonly fresh?: boolean;
}

export interface ListenOptions {
  /** Whether to accept a request. By default all are. */
  readonly accept?: (request: ConnectionRequest) => boolean | Promise<boolean>;
}

/** Connects to a deployment's WOS URL as the token's node. It reconnects by itself until it is closed. */
export function connectWos(options: ConnectOptions): Promise<WosClient> {
  return WosClient.start(options);
}

export class WosClient {
  readonly #events = new Emitter<LineEvents>();
  readonly #rpc: Rpc;
  readonly #queues = new Set<Queue>();
  readonly #callers = new Map<string, Promise<Caller>>();
  /** Queues whose loops may still be calling others, and so are drained first. */
  readonly #served = new Set<Queue>();
  readonly #report = (error: unknown): void => this.#events.emit("error", error);

  private constructor(options: ConnectOptions) {
    this.#rpc = new Rpc(options, this.#events, () =>
      Promise.all([...this.#queues].map((queue) => queue.restore())),
    );
  }

  /** The same as `connectWos`. */
  static async start(options: ConnectOptions): Promise<WosClient> {
    const client = new WosClient(options);
    await client.#rpc.line.start();
    return client;
  }

  /** Gives the function that removes the listener. */
  on<K extends keyof LineEvents>(event: K, listener: (value: LineEvents[K]) => unknown): () => void {
    return this.#events.on(event, listener);
  }

  /** The nodes that serve a version. */
  async find(version: string, { hops, fresh, timeout = 5000, signal }: FindOptions = {}): Promise<string[]> {
    refuseIf(numberFault("timeout", timeout, 0, LONGEST_TIMER_MS));
    const params = { version, hops, fresh, timeout: timeout / 1000 };
    return (
      await this.#rpc.call<{ servers: string[] }>("WOS_FindServers", params, { signal, takes: () => timeout })
    ).servers;
  }

  /** Answers a version's connectionless commands, one at a time, until the queue is drained or unregistered. */
  async serve(version: string, handler: CommandHandler): Promise<Queue<ConnectionlessMessage>> {
    const queue = await this.registerConnectionlessServer(version);
    answerCommands(this.#rpc, queue, handler, this.#events).catch(this.#report);
    return queue;
  }

  /** Sends one command and resolves with its reply. The timeout is 30 s unless given. */
  async call(
    host: string,
    version: string,
    command: Command,
    { timeout = 30_000, signal }: WaitOptions = {},
  ): Promise<ReceivedCommand> {
    signal?.throwIfAborted();
    refuseIf(numberFault("timeout", timeout, 0));
    const triplets = tripletsIn(command);
    const caller = this.#callers.get(version) ?? this.#newCaller(version);
    this.#callers.set(version, caller);
    const stop = new AbortController();
    const reply = caller.then((ready) => ready.call(host, triplets, stop.signal));
    return within(reply, signal, timeout, () => {
      throw new WosError("timeout", `no reply from ${host} within ${timeout} ms`);
    }).finally(() => stop.abort());
  }

  /** Accepts a version's connections, and runs `handler` for each. One that it leaves open is closed. */
  async listen(
    version: string,
    handler: (connection: Connection) => unknown,
    { accept }: ListenOptions = {},
  ): Promise<Queue<ConnectionRequest>> {
    const queue = await this.registerConnectionServer(version);
    const converse = async (connection: Connection): Promise<void> => {
      await Promise.resolve(connection).then(handler).catch(this.#report);
      // Its end has been told to the handler already, or comes with the client's own.
      await connection.close().catch(() => connection.handOver().catch(() => {}));
    };
    (async () => {
      for await (const request of queue) {
        try {
          if (accept && !(await accept(request))) await this.reject(request);
          else converse(await this.accept(request));
        } catch (error) {
          this.#report(error);
          // The layer's refusals are final, but `accept` may do better at the next attempt.
          if (!(error instanceof WosError)) await queue.defer();
        }
      }
    })().catch(this.#report);
    return queue;
  }

  /** WOSP_SetupConnection. Gives null if it is rejected, or not accepted in time (30 s unless given). */
  async open(
    host: string,
    version: string,
    { timeout = 30_000, signal }: WaitOptions = {},
  ): Promise<Connection | null> {
    signal?.throwIfAborted();
    refuseIf(numberFault("timeout", timeout, 0, LONGEST_TIMER_MS));
    const until = now() + timeout;
    const takes = (): number => Math.max(0, until - now());
    const opening = this.#rpc
      .call<{ mqid: string } | null>(
        "WOSP_SetupConnection",
        () => ({ host, version, timeout: takes() / 1000 }),
        { takes },
      )
      .then((result) => result && this.#connection(result.mqid, host, version));
    return within(opening, signal).catch((error) => {
      // The peer may accept all the same, and is then told by the connection's breaking.
      opening.then((connection) => connection?.handOver()).catch(() => {});
      throw error;
    });
  }

  /** WOSP_AcceptConnection. */
  async accept({ mqid, from, version }: ConnectionRequest): Promise<Connection> {
    await this.#rpc.call("WOSP_AcceptConnection", { mqid });
    return this.#connection(mqid, from.host, version);
  }

  /** WOSP_RejectConnection. */
  async reject({ mqid }: ConnectionRequest): Promise<void> {
    await this.#rpc.call("WOSP_RejectConnection", { mqid });
  }

  /** Takes on a connection that another application on this node has handed over. */
  async adopt(mqid: string): Promise<Connection> {
    await [...this.#queues].find((queue) => queue.mqid === mqid && !queue.isServed)?.released;
    const { host, version } = await this.#rpc.call<{ host: string; version: string }>(
      "WOSP_ResumeConnection",
      { mqid },
    );
    return this.#connection(mqid, host, version);
  }

  /** Stores a file, and gives the FILE triplet that carries it. */
  upload(name: string, content: Blob | Uint8Array | ArrayBuffer, transfer: Transfer = {}): Promise<Triplet> {
    return upload(this.#rpc, name, content, this.#guarded(transfer));
  }

  /** The content of a FILE triplet. Its `name` is the sender's text, and no path to save it under. */
  download(file: Triplet, transfer: Transfer = {}): Promise<Blob> {
    return download(this.#rpc, file, this.#guarded(transfer));
  }

  /** WOSP_SendMessage, connectionless. Replies go to `replyTo`, or else to the version's default queue. */
  send(
    host: string,
    version: string,
    payload: Payload,
    { replyTo, signal }: Abortable & { readonly replyTo?: Queue | string } = {},
  ): Promise<Sent> {
    return sendMessage(
      this.#rpc,
      { host, version, mqid: typeof replyTo === "object" ? replyTo.mqid : replyTo },
      payload,
      signal,
    );
  }

  /** WOSRP_Request. Gives its id, which replies quote. */
  async request(
    host: string,
    version: string,
    { hops, signal }: Abortable & { readonly hops?: number } = {},
  ): Promise<string> {
    return (await this.#rpc.call<{ id: string }>("WOSRP_Request", { host, version, hops }, { signal })).id;
  }

  /** WOSRP_Reply. */
  async reply({ id, from, version }: MessageOf<"request">, servers: readonly string[]): Promise<void> {
    await this.#rpc.call("WOSRP_Reply", { host: from.host, requestId: id, version, servers });
  }

  registerRequestServer(): Promise<Queue<MessageOf<"request">>> {
    return this.#register("WOS_RegisterRequestServer", {});
  }

  registerReplyServer(): Promise<Queue<MessageOf<"reply">>> {
    return this.#register("WOS_RegisterReplyServer", {});
  }

  registerConnectionServer(version: string): Promise<Queue<ConnectionRequest>> {
    return this.#register("WOS_RegisterConnectionServer", { version });
  }

  /** With `repliesOnly`, a queue of its own that takes no commands and is not found by searches. */
  registerConnectionlessServer(
    version: string,
    options: { readonly repliesOnly?: boolean } = {},
  ): Promise<Queue<ConnectionlessMessage>> {
    return this.#register("WOS_RegisterConnectionlessServer", { version, ...options }, (mqid) => ({
      version,
      mqid,
    }));
  }

  /** Lets handlers finish their present message and the layer accept what has been sent, then closes. */
  async drain({ signal }: Abortable = {}): Promise<void> {
    const finish = async (): Promise<void> => {
      await Promise.all([...this.#served].map((queue) => queue.drain()));
      await this.#rpc.sendsFinished();
    };
    await within(finish(), signal).finally(() => this.close());
  }

  /** Closes now. Unacknowledged messages stay queued, and open connections break. */
  close(): void {
    for (const queue of this.#queues) queue.abandon();
    this.#rpc.close();
  }

  #guarded({ signal, onProgress }: Transfer): Transfer {
    return { signal, onProgress: (bytes, total) => this.#events.guard(() => onProgress?.(bytes, total)) };
  }

  async #register<M extends Message>(
    method: string,
    params: Registration["params"],
    again = (_mqid: string): Registration["params"] => params,
  ): Promise<Queue<M>> {
    // The gateway keeps no order, so an unregistration that was asked for earlier could otherwise undo this.
    for (const queue of [...this.#queues]) if (queue.isVacating({ method, params })) await queue.released;
    const { mqid } = await this.#rpc.call<{ mqid: string }>(method, params);
    const queue = this.#adoptQueue<M>(mqid, { method, params: again(mqid) });
    if (!params.repliesOnly) this.#served.add(queue);
    return queue;
  }

  #adoptQueue<M extends Message>(mqid: string, registration: Registration): Queue<M> {
    const queue = new Queue<M>(this.#rpc, mqid, registration);
    this.#queues.add(queue);
    // Until then a new socket takes it over from the old one, which may still look open to the layer.
    queue.released.then(() => this.#queues.delete(queue) && this.#served.delete(queue));
    return queue;
  }

  #connection(mqid: string, host: string, version: string): Connection {
    const queue = this.#adoptQueue<ConnectionMessage>(mqid, {
      method: "WOSP_ResumeConnection",
      params: { mqid },
    });
    return new Connection(this.#rpc, queue, host, version);
  }

  async #newCaller(version: string): Promise<Caller> {
    try {
      const caller = new Caller(
        this.#rpc,
        await this.registerConnectionlessServer(version, { repliesOnly: true }),
        version,
      );
      caller.match().then(() => this.#callers.delete(version));
      return caller;
    } catch (error) {
      this.#callers.delete(version);
      throw error;
    }
  }
}
