/** What `connect` and `connectWos` are given, and how it is checked. */

import { describe, numberFault } from "./arguments.ts";
import type { NetworkOptions } from "./platform/types.ts";
import type { Abortable } from "./waiting.ts";

export interface ConnectOptions extends Abortable, NetworkOptions {
  /** The deployment's `ApexUrl` or `WosUrl`. */
  readonly url: string;
  /** A function is called before every connection, so it can fetch a fresh token. Nothing means signed out. */
  readonly token: string | (() => string | null | undefined | Promise<string | null | undefined>);
  /**
   * Milliseconds of silence before a PING, or 0 for none. The gateway closes at ten minutes. By default it is one
   * minute in a visible page, four in a hidden one, and nine in Node, which sends a free ping frame every minute.
   */
  readonly keepAlive?: number;
  /** Milliseconds without an answer before the socket counts as dead, or `Infinity`. Default 35,000. */
  readonly timeout?: number;
  /** The longest pause between attempts to reconnect, in milliseconds. Default 30,000. */
  readonly maxReconnectDelay?: number;
  /** Characters of unsent messages to keep. Past it, sending fails and nothing is dropped. Default 16 million. */
  readonly bufferSize?: number;
}

export const CONNECT_OPTIONS = [
  "url",
  "token",
  "keepAlive",
  "timeout",
  "maxReconnectDelay",
  "bufferSize",
  "agent",
  "tokenIn",
  "httpUrl",
  "signal",
];

export type Settings = ConnectOptions &
  Required<Pick<ConnectOptions, "timeout" | "maxReconnectDelay" | "bufferSize">>;

export const UNAVAILABLE = 421;
export const TOKEN_REFUSED = 535;

/** The first connection could not be made. `code` is 535 if the token is known to be at fault, else 421. */
export class ConnectError extends Error {
  override readonly name = "ConnectError";
  readonly code: number;

  constructor(message: string, code = UNAVAILABLE) {
    super(message);
    this.code = code;
  }
}

export function settingsOf(options: ConnectOptions): Settings {
  const { url, tokenIn } = options;
  const keepAlive = options.keepAlive ?? undefined;
  const settings = {
    ...options,
    timeout: options.timeout ?? 35_000,
    maxReconnectDelay: options.maxReconnectDelay ?? 30_000,
    bufferSize: options.bufferSize ?? 16_000_000,
  };
  const fault =
    (/^wss?:\/\/./.test(url) ? undefined : "url must begin with wss:// or ws://") ??
    ([undefined, "subprotocol", "query"].includes(tokenIn)
      ? undefined
      : 'tokenIn must be "subprotocol" or "query"') ??
    numberFault("keepAlive", keepAlive, 0) ??
    numberFault("timeout", settings.timeout, 1) ??
    numberFault("maxReconnectDelay", settings.maxReconnectDelay, 1) ??
    numberFault("bufferSize", settings.bufferSize, 1);
  if (fault) throw new ConnectError(fault);
  return { ...settings, url: String(url), keepAlive: keepAlive === 0 ? Infinity : keepAlive };
}

/** No error quotes the token, and none lets it reach a WebSocket's constructor, whose errors would. */
export async function tokenFrom(source: ConnectOptions["token"]): Promise<string> {
  const given: unknown = typeof source === "function" ? await source() : source;
  const subject = typeof source === "function" ? "the token function gave" : "token is";
  if (typeof given !== "string")
    throw new ConnectError(`${subject} ${describe(given)}, not a string`, TOKEN_REFUSED);
  const token = given.trim();
  if (/^[\w.=-]+$/.test(token)) return token;
  throw new ConnectError(
    `${subject} ${token ? "a string with characters that no token has" : "an empty string"}`,
    TOKEN_REFUSED,
  );
}
