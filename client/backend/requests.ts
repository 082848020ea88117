/** Requests to the HTTP API, tried again where that is safe and may help. */

import { setTimeout as sleep } from "node:timers/promises";
import { ApexError } from "../../shared/apex/codec/error.ts";
import { PAST_RATE } from "../../shared/apex/codec/types.ts";
import { type ConnectOptions, tokenFrom, UNAVAILABLE } from "../connecting.ts";
import type { Abortable } from "../waiting.ts";

const ATTEMPTS = 5;
/** The gateway gives up at 30 seconds. */
const TIMEOUT_MS = 35_000;
const LONGEST_PAUSE_MS = 20_000;
const ABORTED = 451;

/** A refusal by the HTTP API. `code` is the APEX code, and `status` is 0 if no answer came. */
export class HttpApiError extends ApexError {
  readonly status: number;

  constructor(status: number, code: number, text: string, retryAfter?: number) {
    super(code, text, { retryAfter });
    this.status = status;
  }
}

interface Problem {
  readonly code?: number;
  readonly detail?: string;
}

export interface Target {
  readonly url: string;
  readonly token: ConnectOptions["token"];
}

export interface RequestOptions extends Abortable {
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
  /** For a request that must not be made twice. */
  readonly once?: boolean;
  /** Takes the place of `JSON.parse`, for an answer that is JSON. */
  readonly parse?: (text: string) => unknown;
}

export async function request<T>(
  target: Target,
  method: string,
  path: string,
  options: RequestOptions = {},
): Promise<T> {
  const { signal, once } = options;
  const init = {
    method,
    body: options.body && JSON.stringify(options.body),
    headers: options.headers,
    signal,
  };
  for (let attempt = 1; ; attempt++) {
    try {
      return await requestOnce<T>(target, path, init, options.parse);
    } catch (error) {
      const mayHelp = error instanceof HttpApiError && [PAST_RATE, UNAVAILABLE, ABORTED].includes(error.code);
      if (!mayHelp || once || attempt === ATTEMPTS) throw error;
      const pause = Math.min(error.retryAfter ?? 0, LONGEST_PAUSE_MS) + Math.random() * 100 * 2 ** attempt;
      await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
    }
  }
}

async function requestOnce<T>(
  { url, token }: Target,
  path: string,
  init: Pick<RequestOptions, "headers" | "signal"> & { method: string; body?: string },
  parse: RequestOptions["parse"],
): Promise<T> {
  const headers = {
    ...init.headers,
    authorization: `Bearer ${await tokenFrom(token)}`,
    ...(init.body && { "content-type": "application/json" }),
    // A connection that was kept would die while a function is frozen, and fail a later invocation.
    ...(process.env.AWS_LAMBDA_FUNCTION_NAME && { connection: "close" }),
  };
  const signal = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(init.signal ? [init.signal] : [])]);
  let response: Response;
  let text: string;
  try {
    response = await fetch(url.replace(/\/+$/, "") + pastGateway(path), { ...init, headers, signal });
    text = await response.text();
  } catch (error) {
    init.signal?.throwIfAborted();
    throw new HttpApiError(0, UNAVAILABLE, `no answer from ${url}: ${(error as Error).cause ?? error}`);
  }
  const { ok, status } = response;
  const body = jsonIn(text);
  if (ok && body && parse) return parse(text) as T;
  if (ok && (body || status === 204)) return body as T;
  // The gateway's own refusals are no problem documents.
  const problem = response.headers.get("content-type")?.includes("problem+json")
    ? (body as Problem)
    : undefined;
  const code = problem?.code ?? (status === 429 || status >= 500 ? UNAVAILABLE : status === 413 ? 554 : 501);
  const retryAfter = Number(response.headers.get("retry-after")) * 1000 || undefined;
  throw new HttpApiError(
    status,
    code,
    problem?.detail ?? `${url} answered with status ${status}; is that the HttpUrl?`,
    retryAfter,
  );
}

/** The gateway ends a path at a `?`, even an encoded one, so a parameter that has one moves to the query. */
function pastGateway(path: string): string {
  const [, before = "", value, after] = /^(.*)\/([^/?]*%3F[^/?]*)([^?]*)$/.exec(path) ?? [];
  return value
    ? `${before}/-${after}?${/\/(tokens|messages)$/.test(before) ? "id" : "address"}=${value}`
    : path;
}

function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
