/** The main module of a function's thread: loads the bundle and runs its handler. */

import { randomUUID } from "node:crypto";
import { Agent } from "node:http";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Rpc } from "../rpc.ts";
import { shiftDate, type TimeOffset } from "../time-offset.ts";
import { traceRequests } from "../trace.ts";
import { Instance, type Thaw } from "./lambda-instance.ts";

export interface RuntimeData {
  readonly moduleUrl: string;
  readonly handlerName: string;
  readonly functionArn: string;
  readonly timeoutMs: number;
  readonly memoryMb: number;
  readonly offset: TimeOffset;
  /** Given to a thread that takes one invocation at a time, and is frozen between them. */
  readonly thaw?: Thaw;
}

export interface Runtime {
  load(): Promise<void>;
  /** The event and the result are JSON. Given an id, its calls are traced. */
  invoke(event: string, id?: string): Promise<string>;
}

type Handler = (event: unknown, context: object) => unknown;

const { moduleUrl, handlerName, functionArn, timeoutMs, memoryMb, offset, thaw } = workerData as RuntimeData;

shiftDate(offset);
const instance = thaw && new Instance(thaw, memoryMb);
// Invocations that share a thread would queue for one client's 50 sockets, where on AWS each has its own.
if (!instance)
  Object.defineProperty(Agent.prototype, "maxSockets", {
    get: () => Number.POSITIVE_INFINITY,
    set: () => {},
  });

async function loadHandler(): Promise<Handler> {
  const module = await import(moduleUrl);
  // Node cannot always tell the names that a CommonJS module exports.
  const handler = module[handlerName] ?? module.default?.[handlerName];
  if (typeof handler !== "function") throw new Error(`The bundle exports no function named ${handlerName}.`);
  return handler;
}

const traced = traceRequests();
const loading = loadHandler();
// A failure to load is not lost here: it is reported to whoever next loads or invokes the function.
loading.catch(() => {});

new Rpc(parentPort as MessagePort, {
  load: async () => void (await loading),
  async invoke(event, id) {
    const handler = await loading;
    const end = performance.now() + timeoutMs;
    const context = {
      awsRequestId: randomUUID(),
      functionName: process.env.AWS_LAMBDA_FUNCTION_NAME,
      invokedFunctionArn: functionArn,
      getRemainingTimeInMillis: () => Math.max(0, Math.floor(end - performance.now())),
    };
    const handle = (): unknown => handler(JSON.parse(event), context);
    const run = (): unknown => (instance ? instance.run(handle) : handle());
    return JSON.stringify((await (id ? traced(id, run) : run())) ?? null);
  },
} satisfies Runtime);
