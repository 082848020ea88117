/** JSON-RPC on a line. A call outlives its socket: it is sent again on the next. */

import { MAX_SOCKET_MESSAGE_BYTES } from "../../shared/core/limits.ts";
import { byteLength } from "../../shared/core/values/text.ts";
import { WosError } from "../../shared/wos/codec/error.ts";
import { MAX_JSON_BYTES, messagesFor, type Response, SEGMENT_METHOD } from "../../shared/wos/codec/rpc.ts";
import type { ConnectOptions } from "../connecting.ts";
import type { Emitter } from "../events.ts";
import { Line, type LineEvents } from "../line.ts";
import { kindOf } from "../retry.ts";
import { after, type Timer } from "../time.ts";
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
  timer?: Timer;
}

interface Segment {
  readonly id: string;
  readonly index: number;
  readonly count: number;
  readonly text: string;
}

export function closedError(): WosError {
  return new WosError("closed", "the client is closed");
}

export function refuseIf(fault: string | undefined): void {
  if (fault) throw new WosError("invalid-params", fault);
}

export class Rpc {
  readonly line: Line;
  readonly #restore: () => Promise<unknown>;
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
  }

  async call<T>(
    method: string,
    given: object | (() => object),
    { ...options }: CallOptions = {},
  ): Promise<T> {
    options.signal?.throwIfAborted();
    if (this.#state === "closed") throw closedError();
    const json = JSON.stringify(typeof given === "function" ? given() : given);
    // The caller may change its own objects before the call leaves, or is sent again.
    const params = typeof given === "function" ? (given as () => object) : () => JSON.parse(json);
    const size = byteLength(json) + 100;
    if (size > MAX_JSON_BYTES)
      throw new WosError("limit-exceeded", `a call of ${size} bytes is past the limit of ${MAX_JSON_BYTES}`);
    if (options.lane === "ordered" && this.#size + size > this.line.settings.bufferSize) {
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
    if (!this.line.isUp) return;
    const mayGo = [...this.#pending].filter(
      ([, { lane }]) => lane === "restoring" || this.#state === "ready",
    );
    for (const call of mayGo.filter(([, { lane, sent }]) => lane !== "ordered" && !sent)) this.#send([call]);
    const batch = nextBatch(mayGo.filter(([, { lane }]) => lane === "ordered"));
    if (batch.length > 0) this.#send(batch);
  }

  #send(calls: readonly [number, Pending][]): void {
    const requests = calls.map(([id, pending]) => {
      const patience = this.line.settings.timeout + (pending.takes?.() ?? 0);
      pending.timer = after(patience, () => this.line.restart(`no answer to ${pending.method}`));
      pending.sent = true;
      return { jsonrpc: "2.0", id, method: pending.method, params: pending.params() };
    });
    const json = JSON.stringify(requests.length === 1 ? requests[0] : requests);
    for (const text of messagesFor(json, requests[0]?.id ?? 0)) this.line.send(text);
  }

  #read(text: string): void {
    const json = JSON.parse(text);
    if (json.method === SEGMENT_METHOD) {
      const whole = this.#join(json.params);
      if (whole !== undefined) this.#read(whole);
      return;
    }
    const responses = [json].flat() as Response[];
    const throttled = responses.filter(isThrottled);
    if (throttled.length > 0) this.#repeatLater(throttled);
    const outcomes = responses.filter((each) => !isThrottled(each)).map((each) => this.#takeResponse(each));
    if (outcomes.includes("try-again")) this.line.restart("the layer failed part of the way through");
  }

  /** Calls that were refused for the rate count as in flight meanwhile, so that none overtakes them. */
  async #repeatLater(refusals: readonly Response[]): Promise<void> {
    const ids = refusals.map(({ id }) => Number(id));
    for (const id of ids) clearTimeout(this.#pending.get(id)?.timer);
    await this.line.pause(Math.max(...refusals.map(retryAfterOf)));
    for (const id of ids) {
      const pending = this.#pending.get(id);
      if (pending) pending.sent = false;
      if (pending?.signal?.aborted) this.#remove(id);
    }
    this.#flush();
  }

  /** The whole text, once this is its last missing segment. */
  #join({ id, index, count, text }: Segment): string | undefined {
    const pieces = (this.#segments.get(id) ?? new Map<number, string>()).set(index, text);
    this.#segments.set(id, pieces);
    if (pieces.size < count) return undefined;
    this.#segments.delete(id);
    return [...pieces]
      .sort(([a], [b]) => a - b)
      .map(([, piece]) => piece)
      .join("");
  }

  /** A call that failed inside the layer stays pending, to be sent again on a new socket. */
  #takeResponse(response: Response): "done" | "try-again" {
    const id = Number(response.id);
    const pending = this.#pending.get(id);
    if (!pending) return "done";
    if ("result" in response) {
      pending.result.resolve(response.result);
    } else {
      const { data, message } = response.error;
      if (kindOf(data) === "in-doubt" && ++pending.failures < MAX_FAILURES) return "try-again";
      pending.result.reject(new WosError(data.reason, message, data.retryAfter));
    }
    this.#remove(id);
    return "done";
  }
}

function isThrottled(response: Response): boolean {
  return "error" in response && kindOf(response.error.data) === "throttled";
}

function retryAfterOf(response: Response): number {
  return ("error" in response && response.error.data.retryAfter) || 0;
}

/** The leading calls that fit one WebSocket message, or none while an earlier batch is unanswered. */
function nextBatch(ordered: readonly [number, Pending][]): [number, Pending][] {
  const batch: [number, Pending][] = [];
  let room = MAX_SOCKET_MESSAGE_BYTES;
  for (const call of ordered.slice(0, MAX_BATCH)) {
    const [, { sent, size }] = call;
    if (sent || (batch.length > 0 && size > room)) break;
    batch.push(call);
    room -= size;
  }
  return batch;
}
