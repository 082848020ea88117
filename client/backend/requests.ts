/** Requests to the HTTP API, tried again where that is safe and may help. */

import { ApexError, type RefusalDetails } from "../../shared/apex/codec/error.ts";
import { type ConnectOptions, tokenFrom, UNAVAILABLE } from "../connecting.ts";
import { callPolicy, retrying } from "../retry.ts";
import type { Abortable } from "../waiting.ts";

/** The gateway gives up at 30 seconds. */
const TIMEOUT_MS = 35_000;

/** A refusal by the HTTP API. `code` is the APEX code, and `status` is 0 if no answer came. */
export class HttpApiError extends ApexError {
  readonly status: number;

  constructor(status: number, code: number, text: string, retryAfter?: number, details?: RefusalDetails) {
    super(code, text, { ...details, retryAfter });
    this.status = status;
  }
}

interface Problem extends RefusalDetails {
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
  /** Whether it may be made again when its outcome is in doubt. Default true. */
  readonly repeatable?: boolean;
  /** The most attempts, for a caller that has less time than the usual number may take. */
  readonly attempts?: number;
  /** Takes the place of `JSON.parse`, for an answer that is JSON. */
  readonly parse?: (text: string) => unknown;
}

export async function request<T>(
  target: Target,
  method: string,
  path: string,
  options: RequestOptions = {},
): Promise<T> {
  const { signal, repeatable = true } = options;
  const init = {
    method,
    body: options.body && JSON.stringify(options.body),
    headers: options.headers,
    signal,
  };
  const policy = callPolicy(repeatable, signal);
  return retrying({ ...policy, attempts: options.attempts ?? policy.attempts }, () =>
    requestOnce<T>(target, path, init, options.parse),
  );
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
    throw gatewayError(0, `no answer from ${url}: ${(error as Error).cause ?? error}`);
  }
  const { ok, status } = response;
  const body = jsonIn(text);
  if (ok && body && parse) return parse(text) as T;
  if (ok && (body || status === 204)) return body as T;
  const retryAfter = Number(response.headers.get("retry-after")) * 1000 || undefined;
  const isProblem = response.headers.get("content-type")?.includes("problem+json");
  const problem = (isProblem && (body as Problem | undefined)) || {};
  const { code, reason, temporary } = problem;
  const detail = problem.detail ?? `${url} answered with status ${status}; is that the HttpUrl?`;
  if (code === undefined) throw gatewayError(status, detail, retryAfter);
  throw new HttpApiError(status, code, detail, problem.retryAfter ?? retryAfter, { reason, temporary });
}

/** The error for an answer that is not the API's own, and so has no APEX code. Status 0 stands for no answer. */
function gatewayError(status: number, text: string, retryAfter?: number): HttpApiError {
  if (status === 429)
    return new HttpApiError(status, UNAVAILABLE, text, retryAfter, { reason: "rate-limited" });
  if (status === 0 || status >= 500)
    return new HttpApiError(status, UNAVAILABLE, text, retryAfter, { reason: "unavailable" });
  return new HttpApiError(status, status === 413 ? 554 : 501, text, retryAfter);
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
