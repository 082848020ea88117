/** JSON-RPC on a line. A call outlives its socket: it is sent again on the next. */

import { MAX_SOCKET_MESSAGE_BYTES } from "../../shared/core/limits.ts";
import { byteLength } from "../../shared/core/values/text.ts";
import { WosError } from "../../shared/wos/codec/error.ts";
import { MAX_JSON_BYTES, messagesFor, type Response, SEGMENT_METHOD } from "../../shared/wos/codec/rpc.ts";
import type { Emitter } from "../events.ts";
import { type ConnectOptions, DEFAULT_BUFFER_SIZE, Line, type LineEvents } from "../line.ts";
import { type Deferred, deferred, within } from "../waiting.ts";

const MAX_FAILURES = 10;
/** The layer takes a batch's calls one after another, within one Lambda's time. */
const MAX_BATCH = 25;

export interface CallOptions {
  readonly signal?: AbortSignal;
  /** `ordered` calls go one WebSocket message at a time. `restoring` ones go before all others. */
  readonly lane?: "ordered" | "restoring";
  /** For a call that may rightly take this many milliseconds. */
  readonly takes?: () => number;
}

interface Pending extends CallOptions {
  readonly method: string;
  /** Asked anew for each try, so that a timeout can shrink. */
  readonly params: () => object;
  readonly size: number;
  readonly result: Deferred<unknown>;
  failures: number;
  sent?: boolean;
  timer?: ReturnType<typeof setTimeout>;
}

export function closedError(): WosError {
  return new WosError("closed", "the client is closed");
}

export class Rpc {
  readonly line: Line;
  readonly #restore: () => Promise<unknown>;
  readonly #capacity: number;
  readonly #pending = new Map<number, Pending>();
  readonly #segments = new Map<string, Map<number, string>>();
  #size = 0;
  #serial = 0;
  #sockets = 0;
  #state: "restoring" | "ready" | "closed" = "restoring";
  #flushing = false;

  /** `restore` registers again whatever the last socket held. */
  constructor(options: ConnectOptions, events: Emitter<LineEvents>, restore: () => Promise<unknown>) {
    this.line = new Line(
      options,
      { up: () => this.#up(), message: (text) => this.#read(text), down: () => this.#down() },
      events,
    );
    this.#restore = restore;
    this.#capacity = options.bufferSize ?? DEFAULT_BUFFER_SIZE;
  }

  async call<T>(method: string, given: object | (() => object), options: CallOptions = {}): Promise<T> {
    options.signal?.throwIfAborted();
    if (this.#state === "closed") throw closedError();
    const params = typeof given === "function" ? (given as () => object) : () => given;
    const size = byteLength(JSON.stringify(params())) + 100;
    if (size > MAX_JSON_BYTES)
      throw new WosError("limit-exceeded", `a call of ${size} bytes is past the limit of ${MAX_JSON_BYTES}`);
    if (options.lane === "ordered" && this.#size + size > this.#capacity) {
      throw new WosError(
        "limit-exceeded",
        "the send buffer is full; await earlier sends, or raise bufferSize",
      );
    }
    const id = ++this.#serial;
    const pending: Pending = { ...options, method, params, size, result: deferred(), failures: 0 };
    this.#pending.set(id, pending);
    this.#size += size;
    this.#flush();
    try {
      return (await within(pending.result.promise, options.signal)) as T;
    } finally {
      // One that is in flight keeps its place until it is answered, or the next would overtake it.
      if (!pending.sent) this.#remove(id);
    }
  }

  async sendsFinished(): Promise<void> {
    await Promise.allSettled(
      [...this.#pending.values()]
        .filter(({ lane }) => lane === "ordered")
        .map(({ result }) => result.promise),
    );
  }

  close(): void {
    this.line.close();
    this.#state = "closed";
    for (const [id, { result }] of this.#pending) {
      result.reject(closedError());
      this.#remove(id);
    }
  }

  #remove(id: number): void {
    const pending = this.#pending.get(id);
    if (!pending) return;
    clearTimeout(pending.timer);
    pending.result.resolve(undefined);
    this.#pending.delete(id);
    this.#size -= pending.size;
    this.#flush();
  }

  async #up(): Promise<void> {
    const socket = this.#sockets;
    await this.#restore();
    if (socket !== this.#sockets) return;
    this.#state = "ready";
    this.#flush();
  }

  #down(): void {
    this.#sockets++;
    this.#state = "restoring";
    this.#segments.clear();
    for (const [id, pending] of this.#pending) {
      clearTimeout(pending.timer);
      pending.sent = false;
      if (pending.lane === "restoring" || pending.signal?.aborted) this.#remove(id);
    }
  }

  async #flush(): Promise<void> {
    if (this.#flushing) return;
    this.#flushing = true;
    // Sends of the same tick go together.
    await undefined;
    this.#flushing = false;
    const batch: [number, Pending][] = [];
    let room = MAX_SOCKET_MESSAGE_BYTES;
    for (const entry of this.line.isUp ? this.#pending : []) {
      const { lane, sent, size } = entry[1];
      if (lane !== "restoring" && this.#state !== "ready") continue;
      if (lane !== "ordered") {
        if (!sent) this.#send([entry]);
      } else if (sent || room < 0 || batch.length === MAX_BATCH || (batch.length > 0 && size > room)) {
        room = -1;
      } else {
        batch.push(entry);
        room -= size;
      }
    }
    if (batch.length > 0) this.#send(batch);
  }

  #send(calls: readonly [number, Pending][]): void {
    const requests = calls.map(([id, pending]) => {
      const patience = this.line.timeout + (pending.takes?.() ?? 0);
      if (patience < 2 ** 31)
        pending.timer = setTimeout(() => this.line.restart(`no answer to ${pending.method}`), patience);
      pending.sent = true;
      return { jsonrpc: "2.0", id, method: pending.method, params: pending.params() };
    });
    const json = JSON.stringify(requests.length === 1 ? requests[0] : requests);
    for (const text of messagesFor(json, requests[0]?.id ?? 0)) this.line.send(text);
  }

  #read(text: string): void {
    const json = JSON.parse(text);
    if (json.method === SEGMENT_METHOD) {
      const { id, index, count, text: piece } = json.params;
      const pieces = (this.#segments.get(id) ?? new Map<number, string>()).set(index, piece);
      this.#segments.set(id, pieces);
      if (pieces.size < count) return;
      this.#segments.delete(id);
      this.#read(
        [...pieces]
          .sort(([a], [b]) => a - b)
          .map(([, each]) => each)
          .join(""),
      );
      return;
    }
    let failed = false;
    for (const response of [json].flat() as Response[]) {
      const pending = this.#pending.get(Number(response.id));
      if (!pending) continue;
      if ("result" in response) {
        pending.result.resolve(response.result);
      } else if (response.error.data.reason === "internal" && ++pending.failures < MAX_FAILURES) {
        failed = true;
        continue;
      } else {
        pending.result.reject(new WosError(response.error.data.reason, response.error.message));
      }
      this.#remove(Number(response.id));
    }
    if (failed) this.line.restart("the layer failed part of the way through");
  }
}
