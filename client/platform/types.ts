/** The little that differs between browsers and Node. `#platform` in package.json picks one. */

/** The code of a refusal that is either the token's fault or the URL's. */
export const FORBIDDEN = 403;

export interface SocketEvents {
  open(): void;
  message(text: string): void;
  /** A ping frame has been answered. */
  pong(): void;
  /** Called once, also when the socket never opened. */
  close(reason: string, code?: number): void;
}

export interface Socket {
  send(text: string): void;
  /** Sends a ping frame. Browsers cannot. */
  ping?(): void;
  close(code: number): void;
}

/** How the deployment is reached. */
export interface NetworkOptions {
  /** In Node, an `http.Agent` for the socket and for files, such as one that goes through a proxy. */
  readonly agent?: object;
  /** Where a browser puts the token. The query is for a gateway that cannot answer a subprotocol. */
  readonly tokenIn?: "subprotocol" | "query";
  /** The deployment's `HttpUrl`. A browser asks there whether a handshake that failed was the token's fault. */
  readonly httpUrl?: string;
}

export interface Transfer {
  readonly signal?: AbortSignal;
  readonly onProgress?: (bytes: number, total: number) => void;
}

export interface Platform {
  openSocket(url: URL, token: string, events: SocketEvents, network: NetworkOptions): Socket;
  /**
   * Calls `wake` when the network is back or the page is shown again, and `hide` when the page is hidden, which
   * may be the last that it does. Gives the function that stops it.
   */
  watch?(wake: () => void, hide?: () => void): () => void;
  isHidden?(): boolean;
}

/** It stands apart, so that a bundle without WOS leaves it out. */
export interface Bucket {
  /** Gives the HTTP status. */
  put(url: string, body: Blob | Uint8Array, transfer: Transfer, network: NetworkOptions): Promise<number>;
  get(url: string, signal: AbortSignal | undefined, network: NetworkOptions): Promise<Response>;
}

export function sizeOf(body: Blob | Uint8Array): number {
  return "size" in body ? body.size : body.length;
}
