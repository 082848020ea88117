/**
 * Makes a function's thread as harsh as one of Lambda's instances: it has only its share of a core, it is frozen
 * between invocations, and its idle connections die meanwhile.
 */

import { readFileSync } from "node:fs";
import { Agent, type ClientRequest } from "node:http";
import type { Socket } from "node:net";
import { performance } from "node:perf_hooks";

/** Lambda gives a whole core at this memory size, and less in proportion. */
const ONE_CORE_MB = 1769;
/** The stand-ins speak plain HTTP, so each new connection is charged the processor time of a TLS handshake. */
const HANDSHAKE_MS = 2;
/** AWS does not say when it purges the connections of a frozen instance. */
const PURGED_AFTER_MS = 10_000;

/** One cell of shared memory, by which the stand-in wakes a frozen thread. */
export type Thaw = Int32Array;

export function newThaw(): Thaw {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

export function thaw(cell: Thaw): void {
  Atomics.store(cell, 0, 1);
  Atomics.notify(cell, 0);
}

/** How long a thread has run, and how long it has been ready to while others had the cores. */
interface Usage {
  readonly ranMs: number;
  readonly queuedMs: number;
}

/** Without Linux's counts, time in which other programs ran is taken for this thread's own. */
function usage(): Usage {
  if (process.platform !== "linux") return { ranMs: performance.eventLoopUtilization().active, queuedMs: 0 };
  const [ran, queued] = readFileSync("/proc/thread-self/schedstat", "latin1").split(" ");
  return { ranMs: Number(ran) / 1e6, queuedMs: Number(queued) / 1e6 };
}

function block(ms: number): void {
  Atomics.wait(newThaw(), 0, 0, ms);
}

export class Instance {
  readonly #thaw: Thaw;
  /** How long the thread must stand still for each millisecond that it has run. */
  readonly #pausePerMs: number;
  readonly #sockets = new Set<Socket>();
  readonly #purged = new WeakSet<Socket>();
  #paidUpTo: Usage = { ranMs: 0, queuedMs: 0 };
  /** How much longer than its share demands the thread has stood still in this invocation. */
  #creditMs = 0;
  #isRunning = false;

  constructor(cell: Thaw, memoryMb: number) {
    this.#thaw = cell;
    this.#pausePerMs = Math.max(0, ONE_CORE_MB / memoryMb - 1);
    this.#watchConnections();
  }

  /** Loading is not slowed, since Lambda gives it a whole core too. */
  async run<T>(invocation: () => T): Promise<Awaited<T>> {
    Atomics.store(this.#thaw, 0, 0);
    this.#isRunning = true;
    this.#paidUpTo = usage();
    this.#creditMs = 0;
    try {
      return await invocation();
    } finally {
      this.#payForProcessor();
      this.#isRunning = false;
      // The result is posted a few promises from now, which is before this callback freezes the thread.
      setImmediate(() => this.#freeze());
    }
  }

  #freeze(): void {
    if (this.#isRunning) return;
    // A thread's log lines leave one at a time, and would otherwise wait for its next invocation.
    const unwritten = [process.stdout, process.stderr].find(({ writableLength }) => writableLength > 0);
    if (unwritten) return void unwritten.write("", () => this.#freeze());
    const since = Date.now();
    Atomics.wait(this.#thaw, 0, 0);
    if (Date.now() - since >= PURGED_AFTER_MS) for (const socket of this.#sockets) this.#purged.add(socket);
  }

  /** Waiting for a core counts as standing still, or a busy machine would give the function less than its share. */
  #payForProcessor(extraMs = 0): void {
    const [before, now] = [this.#paidUpTo, usage()];
    const owedMs = (now.ranMs - before.ranMs) * this.#pausePerMs + extraMs * (this.#pausePerMs + 1);
    const stoodMs = this.#creditMs + now.queuedMs - before.queuedMs;
    block(Math.max(0, owedMs - stoodMs));
    this.#creditMs = Math.max(0, stoodMs - owedMs);
    this.#paidUpTo = now;
  }

  #watchConnections(): void {
    const onRequest = (request: ClientRequest): void => {
      request.prependOnceListener("socket", (socket) => this.#use(socket));
    };
    const addRequest = Reflect.get(Agent.prototype, "addRequest");
    Reflect.set(Agent.prototype, "addRequest", function (this: Agent, ...input: [ClientRequest]) {
      onRequest(input[0]);
      return addRequest.apply(this, input);
    });
  }

  /** A purged connection looks sound until a request is written to it. Nothing of that request arrives. */
  #use(socket: Socket): void {
    const isNew = !this.#sockets.has(socket);
    if (isNew) this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
    this.#payForProcessor(isNew ? HANDSHAKE_MS : 0);
    if (this.#purged.has(socket))
      socket.destroy(Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" }));
  }
}
