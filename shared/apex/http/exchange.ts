/** A request and a response as the routes see them, and refusals as RFC 9457 problems. No I/O. */

import { STATUS_CODES } from "node:http";
import { IdentityError } from "../../core/identity/tokens.ts";
import { AddressError } from "../../core/values/address.ts";
import { ApexError, type ApexReason } from "../codec/error.ts";

export interface HttpRequest {
  readonly method: string;
  /** The gateway has decoded it. Decoding it again would take `%66red` for `fred`. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** By their names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** The gateway gives a body of a text type as a string, having read it as UTF-8 whatever its charset. */
  readonly body: Uint8Array | string;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** A string is JSON already. */
  readonly body?: object | string;
}

/** A refusal whose HTTP status does not follow from its APEX code. */
export class HttpError extends ApexError {
  readonly status: number;
  readonly headers: HttpResponse["headers"];

  constructor(status: number, code: number, text: string, headers?: HttpResponse["headers"]) {
    super(code, text);
    this.status = status;
    this.headers = headers;
  }
}

/** By reason, or else by reply code. Any other refusal is a 400. */
const STATUSES: Readonly<Partial<Record<ApexReason | number, number>>> = {
  "no-such-topic": 404,
  "name-taken": 409,
  // A 413 would tell the caller that its request is too large.
  "page-too-large": 400,
  421: 429,
  450: 429,
  451: 503,
  537: 403,
  550: 404,
  554: 413,
  555: 409,
};
/** Nobody knows when a full mailbox will have room. */
const RETRY_AFTER: Readonly<Record<number, string>> = { 429: "30", 503: "1" };

/** Gives nothing for an error that is not the caller's. */
export function problemFor(thrown: unknown): HttpResponse | undefined {
  const isBadName = thrown instanceof AddressError || thrown instanceof IdentityError;
  const error = isBadName ? new ApexError(501, thrown.message) : thrown;
  if (!(error instanceof ApexError)) return undefined;
  const { code, message: detail, reason, temporary, retryAfter } = error;
  const { status, headers } =
    error instanceof HttpError ? error : { status: STATUSES[reason] ?? STATUSES[code] ?? 400, headers: {} };
  const seconds = retryAfter === undefined ? RETRY_AFTER[status] : String(Math.ceil(retryAfter / 1000));
  return {
    status,
    headers: {
      "content-type": "application/problem+json",
      ...(seconds && { "retry-after": seconds }),
      ...headers,
    },
    body: {
      type: "about:blank",
      title: STATUS_CODES[status],
      status,
      detail,
      code,
      reason,
      temporary,
      retryAfter,
    },
  };
}
