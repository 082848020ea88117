/** The typed client of the HTTP API. */

import { ApexError } from "../../shared/apex/codec/error.ts";
import type { Content } from "../apex/content.ts";
import { refuseIf } from "../apex/refusing.ts";
import { numberFault, strayKeyFault } from "../arguments.ts";
import { type ConnectOptions, TOKEN_REFUSED } from "../connecting.ts";
import type { Abortable } from "../waiting.ts";
import { fieldsFor, idempotencyHeader } from "./fields.ts";
import { granted, tokenFromIssuer } from "./grants.ts";
import { request, type Target } from "./requests.ts";
import { type BackendTopic, type BackendTopicOptions, backendTopic } from "./topic.ts";

export interface BackendOptions {
  /** The deployment's `HttpUrl`. */
  readonly url: string;
  /** An admin's token, a user's, or a JWT. A function is called before every request. */
  readonly token: ConnectOptions["token"];
}

export interface BackendSendOptions extends Abortable {
  /** By default the token's own address. An admin's token has none. */
  readonly from?: string;
  readonly hold?: boolean;
  /** Milliseconds after which it is never delivered. */
  readonly deadline?: number;
  /** Keep its outcomes, for `outcomes`. */
  readonly track?: boolean;
  /** Calls with one key make one message, for seven days. By default only this call's own retries share one. */
  readonly idempotencyKey?: string;
  /** The transID of the request that it answers. */
  readonly inReplyTo?: number;
}

export interface Outcome {
  readonly recipient: string;
  /** 250 if the recipient acknowledged it. */
  readonly code: number;
  readonly text: string;
}

export interface OnlineState {
  /** Whether the endpoint or one of its subaddresses is attached. */
  readonly online: boolean;
  /** When it was last attached, which is now if it is online. Absent if it has never been. */
  readonly lastSeen?: number;
}

export interface IssuedToken {
  readonly token: string;
  readonly id: string;
  /** Epoch milliseconds. */
  readonly expiresAt: number;
}

export interface TokenHolder {
  readonly kind: "endpoint" | "node" | "peer" | "admin";
  /** The address, node or domain. */
  readonly name: string;
  /** What `revokeToken` takes. */
  readonly id: string;
  /** Epoch milliseconds. */
  readonly expiresAt?: number;
}

const SEND_OPTIONS = ["from", "hold", "deadline", "track", "idempotencyKey", "inReplyTo", "signal"];
/** An issuer's token is good for a minute. */
const REUSE_MS = 30_000;

/** Without arguments it is for a Lambda function that the construct's `grantAdmin` has been given. */
export function backend(options?: BackendOptions): Backend {
  if (!options) return new Backend({ url: granted("APEX_WOS_HTTP_URL", "grantAdmin"), token: adminTokens() });
  if (!/^https?:\/\/./.test(options.url))
    throw new ApexError(501, "url must be the HttpUrl, which begins with https:// or http://");
  return new Backend({ url: String(options.url), token: options.token });
}

/** A frozen function's monotonic clock may stand still, so a token's age goes by the wall clock. */
function adminTokens(): () => Promise<string> {
  const issuer = granted("APEX_WOS_ADMIN_ISSUER", "grantAdmin");
  let latest: { readonly at: number; readonly token: Promise<string> } | undefined;
  return () => {
    if (!latest || Math.abs(Date.now() - latest.at) > REUSE_MS) {
      latest = { at: Date.now(), token: tokenFromIssuer(issuer) };
      latest.token.catch(() => {
        latest = undefined;
      });
    }
    return latest.token;
  };
}

export class Backend {
  readonly #target: Target;

  constructor(target: Target) {
    this.#target = target;
  }

  /** Resolves when the relay has accepted it. */
  async send(
    to: string | readonly string[],
    content: Content,
    options: BackendSendOptions = {},
  ): Promise<{ id: string }> {
    refuseIf(
      strayKeyFault("send", options, SEND_OPTIONS) ??
        numberFault("deadline", options.deadline, 1, 2 ** 31 - 1),
    );
    const { idempotencyKey, signal, ...fields } = options;
    const body = { to, ...fields, ...fieldsFor(content) };
    return request(this.#target, "POST", "/v1/messages", {
      body,
      headers: idempotencyHeader(idempotencyKey),
      signal,
    });
  }

  /** The outcomes so far of a message that was sent with `track`. */
  async outcomes(id: string, { signal }: Abortable = {}): Promise<Outcome[]> {
    const path = `/v1/messages/${encodeURIComponent(id)}`;
    return (await request<{ outcomes: Outcome[] }>(this.#target, "GET", path, { signal })).outcomes;
  }

  /** For an endpoint or a WOS node. `expiresIn` is in milliseconds, and by default a day. */
  async issueToken(
    name: string,
    options: Abortable & { readonly expiresIn?: number } = {},
  ): Promise<IssuedToken> {
    const { expiresIn, signal } = options;
    refuseIf(
      strayKeyFault("issueToken", options, ["expiresIn", "signal"]) ??
        numberFault("expiresIn", expiresIn, 1, Number.MAX_SAFE_INTEGER),
    );
    return request(this.#target, "POST", "/v1/tokens", { body: { name, expiresIn }, signal });
  }

  /** Whom another token or a JWT stands for, so that your own API can accept it. Nothing if it is not valid. */
  async verifyToken(token: string, { signal }: Abortable = {}): Promise<TokenHolder | undefined> {
    try {
      return await request({ url: this.#target.url, token }, "GET", "/v1/token", { signal });
    } catch (error) {
      if ((error as { code?: unknown } | undefined)?.code === TOKEN_REFUSED) return undefined;
      throw error;
    }
  }

  /** Also closes the token's sockets. False if there was no such token. */
  async revokeToken(id: string, { signal }: Abortable = {}): Promise<boolean> {
    try {
      await request(this.#target, "DELETE", `/v1/tokens/${encodeURIComponent(id)}`, { signal });
      return true;
    } catch (error) {
      if (error instanceof ApexError && error.code === 550) return false;
      throw error;
    }
  }

  /** A topic of this domain. It makes no call. */
  topic(name: string): BackendTopic {
    return backendTopic(this.#target, name);
  }

  /** The topic is private unless it is `open`. One that an admin's token makes has no owner unless it is given one. */
  async createTopic(name: string, options: BackendTopicOptions = {}): Promise<BackendTopic> {
    return this.topic(name).create(options);
  }

  /** For an endpoint of the deployment's own domain. A user's token needs `presence:subscribe`. */
  presence(address: string, { signal }: Abortable = {}): Promise<OnlineState> {
    return request(this.#target, "GET", `/v1/presence/${encodeURIComponent(address)}`, { signal });
  }

  /** Removes a user's tokens, sockets, held data, presence, memberships and access entries, with its subaddresses'. */
  erase(address: string, { signal }: Abortable = {}): Promise<void> {
    return request(this.#target, "DELETE", `/v1/endpoints/${encodeURIComponent(address)}`, { signal });
  }
}
