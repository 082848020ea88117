/** One Lambda instance's kept-alive connections to AWS's services, and the calls that are in flight on them. */

import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import type { Duplex } from "node:stream";
import { SECOND } from "../core/limits.ts";

/**
 * Further calls wait here, where no time-out runs yet. A small function could not serve more at once anyway, and
 * each would need a TLS handshake of its own.
 */
const CALLS_AT_ONCE = 32;

/**
 * How long a connection may have been idle, and still be used. A frozen instance does not notice that one has
 * died. A call that may be repeated can afford to find that out, but any other could not tell whether it arrived.
 */
const IDLE_MS = { repeatable: 50 * SECOND, "at-most-once": 4 * SECOND } as const;

export type Repeatability = keyof typeof IDLE_MS;

/** The connections to one service. */
export class Pool {
  readonly httpAgent = new HttpAgent({ keepAlive: true });
  readonly httpsAgent = new HttpsAgent({ keepAlive: true });
  readonly #idleMs: number;
  readonly #onFailure: () => void;
  readonly #idleSince = new WeakMap<Duplex, number>();
  readonly #waiting: (() => void)[] = [];
  #inFlight = 0;

  constructor(kind: Repeatability, onFailure: () => void) {
    this.#idleMs = IDLE_MS[kind];
    this.#onFailure = onFailure;
    for (const agent of [this.httpAgent, this.httpsAgent])
      agent.on("free", (socket: Duplex) => this.#idleSince.set(socket, Date.now()));
  }

  /** Waits until fewer than `CALLS_AT_ONCE` calls are in flight, and then runs the call with all its attempts. */
  async withSlot<T>(call: () => Promise<T>): Promise<T> {
    if (this.#inFlight < CALLS_AT_ONCE) this.#inFlight++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await call();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#inFlight--;
    }
  }

  /** Runs one request, which throws only if no answer came. */
  async attempt<T>(request: () => Promise<T>): Promise<T> {
    this.closeIdle(this.#idleMs);
    try {
      return await request();
    } catch (error) {
      this.#onFailure();
      throw error;
    }
  }

  closeIdle(forMs: number): void {
    const cutOff = Date.now() - forMs;
    for (const { freeSockets } of [this.httpAgent, this.httpsAgent]) {
      for (const socket of Object.values(freeSockets).flatMap((sockets) => sockets ?? []))
        if ((this.#idleSince.get(socket) ?? 0) <= cutOff) socket.destroy();
    }
  }
}

/** Idle connections die together, so when one fails, those of every service are given up. */
export class Links {
  readonly #pools: Pool[] = [];

  pool(kind: Repeatability = "repeatable"): Pool {
    const pool = new Pool(kind, () => {
      for (const each of this.#pools) each.closeIdle(0);
    });
    this.#pools.push(pool);
    return pool;
  }
}
