/** Tells the front door which invocation makes a call, and which calls had been answered when it set out. */

import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { Agent, type ClientRequest } from "node:http";
import type { RequestHead } from "./services/service.ts";
import type { CallTrace } from "./types.ts";

const HEADER = "x-local-trace";

interface Invocation {
  readonly id: string;
  /** The ids of the most recent answered calls: those after which no other answered call was started. */
  readonly latest: Set<string>;
  calls: number;
}

/** For a function's thread. Gives the function under which each traced invocation is to run. */
export function traceRequests(): <T>(id: string, run: () => T) => T {
  const current = new AsyncLocalStorage<Invocation>();
  const addRequest = Reflect.get(Agent.prototype, "addRequest");
  Reflect.set(
    Agent.prototype,
    "addRequest",
    function (this: Agent, request: ClientRequest, ...rest: unknown[]) {
      const invocation = current.getStore();
      if (invocation && !request.headersSent) mark(request, invocation);
      return addRequest.call(this, request, ...rest);
    },
  );
  return (id, run) => current.run({ id, latest: new Set(), calls: 0 }, run);
}

function mark(request: ClientRequest, invocation: Invocation): void {
  const { id, latest } = invocation;
  const trace: CallTrace = { id: `${id}.${++invocation.calls}`, invocation: id, waitedFor: [...latest] };
  request.setHeader(HEADER, JSON.stringify(trace));
  request.prependOnceListener("response", () => {
    for (const earlier of trace.waitedFor) latest.delete(earlier);
    latest.add(trace.id);
  });
}

export function traceOf({ headers }: RequestHead): CallTrace {
  return headers[HEADER] ? JSON.parse(String(headers[HEADER])) : { id: randomUUID(), waitedFor: [] };
}
