/** One user's connection and attachment. Making one does nothing, so a render that React discards costs nothing. */

import { settingsOf } from "../connecting.ts";
import {
  type ApexClient,
  type AttachOptions,
  type ConnectError,
  type ConnectionStatus,
  type ConnectOptions,
  connect,
  type Endpoint,
} from "../index.ts";
import { retrying } from "../retry.ts";
import { Pool } from "./pool.ts";
import { Readers } from "./readers.ts";
import { pause } from "./retrying.ts";
import { Store } from "./store.ts";

export type Status =
  /** The provider has no `address`. */
  | { readonly type: "idle" }
  | { readonly type: "connecting" }
  | Exclude<ConnectionStatus, { type: "closed" }>
  /** The attachment was refused or has ended. There is no `error` if the application ended it. */
  | { readonly type: "closed"; readonly error?: Error & { readonly code?: number }; retry(): void };

export type SessionOptions = Omit<ConnectOptions & AttachOptions, "signal">;

export interface SessionState {
  readonly status: Status;
  readonly client?: ApexClient;
  readonly endpoint?: Endpoint;
  readonly readers?: Readers;
  readonly pool?: Pool;
}

export class Session extends Store<SessionState> {
  /** What a server renders, and what hydration begins with. */
  readonly initial: SessionState;
  readonly #address: string | undefined;
  readonly #options: () => SessionOptions;
  #running: AbortController | undefined;

  constructor(address: string | undefined, options: () => SessionOptions) {
    const initial: SessionState = {
      status: { type: address === undefined ? "idle" : "connecting" },
      client: undefined,
      endpoint: undefined,
      readers: undefined,
      pool: undefined,
    };
    super(initial);
    this.initial = initial;
    this.#address = address;
    this.#options = options;
  }

  start(): void {
    if (this.#address === undefined) return;
    this.#running = new AbortController();
    const { signal } = this.#running;
    const retry = (): void => {
      if (signal.aborted) return;
      this.stop();
      this.start();
    };
    const closed = (error?: Error): void => {
      if (!signal.aborted) this.update({ status: { type: "closed", error, retry } });
    };
    this.#run(this.#address, signal).then(closed, closed);
  }

  stop(): void {
    this.#running?.abort();
    this.get().client?.close();
    this.update(this.initial);
  }

  /** Settles when the attachment is over, with the reason. */
  async #run(address: string, signal: AbortSignal): Promise<Error | undefined> {
    // StrictMode stops its first start within the same tick, which then fetches no token.
    await undefined;
    const { shared = true, override, inboxSize, ...options } = this.#options();
    const client = await this.#connect({ ...options, token: () => this.#token(), signal }, signal);
    try {
      signal.throwIfAborted();
      client.on("status", (status) => {
        if (status.type === "connected" && !this.get().endpoint) this.update({ status: this.initial.status });
        else if (status.type !== "closed") this.update({ status });
      });
      this.update({ client });
      const endpoint = await client.attach(address, { shared, override, inboxSize });
      signal.throwIfAborted();
      const [readers, pool] = [new Readers(endpoint), new Pool(endpoint)];
      this.update({ status: { type: "connected" }, endpoint, readers, pool });
      return await endpoint.closed;
    } finally {
      client.close();
    }
  }

  /** `connect` gives up if its first attempt fails, but a page that is opened in a tunnel must not. */
  async #connect(options: ConnectOptions, signal: AbortSignal): Promise<ApexClient> {
    // A wrong option is thrown here, since no later attempt would mend it.
    const { maxReconnectDelay } = settingsOf(options);
    return retrying(
      {
        when: () => true,
        attempts: Infinity,
        longest: maxReconnectDelay,
        pause: (delay, error, attempt) => {
          signal.throwIfAborted();
          const { message: reason, code } = error as ConnectError;
          this.update({ status: { type: "reconnecting", reason, code, attempt, delay } });
          return pause(delay, signal);
        },
      },
      () => connect(options),
    );
  }

  async #token(): Promise<string | null | undefined> {
    const { token } = this.#options();
    return typeof token === "function" ? token() : token;
  }
}
