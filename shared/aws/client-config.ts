/** What all clients of the AWS SDK share: their configuration, and how their errors are told apart. */

import type { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { SECOND } from "../core/limits.ts";
import type { Pool } from "./links.ts";

export interface ClientConfig {
  readonly cacheMiddleware: boolean;
  readonly requestHandler: {
    readonly connectionTimeout: number;
    readonly requestTimeout: number;
    readonly throwOnRequestTimeout: boolean;
  };
}

export const CLIENT_CONFIG: ClientConfig = {
  // Without this, the SDK sorts its middleware again for every call.
  cacheMiddleware: true,
  // By default the SDK waits for ever. With these limits, its three attempts fit well within a handler's time.
  requestHandler: { connectionTimeout: 2 * SECOND, requestTimeout: 5 * SECOND, throwOnRequestTimeout: true },
};

/** Every client's stack has this form. They differ only in the commands' types, which these steps ignore. */
type MiddlewareStack = DynamoDBClient["middlewareStack"];

/** Makes an SDK client that uses the pool's connections, and keeps to its limit on calls in flight. */
export function pooledClient<C extends { middlewareStack: object }>(
  pool: Pool,
  create: (config: ClientConfig) => C,
): C {
  const { httpAgent, httpsAgent } = pool;
  const requestHandler = { ...CLIENT_CONFIG.requestHandler, httpAgent, httpsAgent };
  const client = create({ ...CLIENT_CONFIG, requestHandler });
  const stack = client.middlewareStack as MiddlewareStack;
  stack.add((next) => (call) => pool.withSlot(() => next(call)), { step: "initialize", priority: "high" });
  // This is the innermost step, so a service's own errors are not thrown through it.
  stack.add((next) => (call) => pool.attempt(() => next(call)), { step: "deserialize", priority: "low" });
  return client;
}

/** Whether a service answered with the error of this name. */
export function isError(error: unknown, name: string): boolean {
  return error instanceof Error && error.name === name;
}

/** The call's result, or `undefined` if the service answered with the error of this name. */
export async function unlessError<T>(name: string, call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (isError(error, name)) return undefined;
    throw error;
  }
}
