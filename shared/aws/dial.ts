/** The forwarder's WebSocket. Errors are worded here, since a peer could echo the token in its own text. */

import WebSocket from "ws";
import { MAX_SOCKET_MESSAGE_BYTES } from "../core/limits.ts";
import { type Link, LinkDown } from "../core/mesh/link.ts";

/** A peer answers at most a hundred parts at a time, so more than this unread is a flood. */
const MAX_UNREAD = 256;
/** The most that is sent before an answer is one datagram, with its escapes. */
const MAX_UNSENT_BYTES = 4 * 1024 * 1024;
const CLOSE_WITHIN_MS = 250;

/** The socket could not be opened. `status` is the handshake's, if the peer answered at all. */
export class DialFailed extends LinkDown {
  readonly status?: number;

  constructor(message: string, status?: number) {
    super(message);
    this.status = status;
  }
}

export async function dial(url: string, token: string, ms: number): Promise<Link> {
  const link = new SocketLink(openSocket(url, token));
  await link.opened(ms);
  return link;
}

function openSocket(url: string, token: string): WebSocket {
  try {
    return new WebSocket(url, {
      headers: { Authorization: `Bearer ${token}` },
      followRedirects: false,
      perMessageDeflate: false,
      maxPayload: MAX_SOCKET_MESSAGE_BYTES,
    });
  } catch {
    throw new DialFailed("the peer's URL or token cannot go into a handshake");
  }
}

class SocketLink implements Link {
  readonly #socket: WebSocket;
  readonly #unread: string[] = [];
  readonly #waiting = new Set<() => void>();
  #isOpen = false;
  #failure: LinkDown | undefined;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.on("open", () => {
      this.#isOpen = true;
      this.#wake();
    });
    socket.on("unexpected-response", (_, { statusCode }) =>
      this.#fail(new DialFailed(`the handshake was answered with status ${statusCode}`, statusCode)),
    );
    socket.on("message", (data) => {
      // An emulator may post text in binary frames, so the kind of frame is not looked at.
      if (this.#unread.length >= MAX_UNREAD)
        return this.#fail(new LinkDown("the peer sent too much unasked"));
      this.#unread.push(data.toString());
      this.#wake();
    });
    // ws would queue a pong for every ping, whether or not the peer reads them.
    socket.on("ping", () => this.#limitUnsent());
    socket.on("error", ({ code = "not a WebSocket server" }: NodeJS.ErrnoException) =>
      this.#fail(
        this.#isOpen
          ? new LinkDown(`the socket failed (${code})`)
          : new DialFailed(`the peer cannot be reached (${code})`),
      ),
    );
    socket.on("close", (code) => this.#fail(new LinkDown(`the socket closed with ${code}`)));
  }

  async opened(ms: number): Promise<void> {
    if (await this.#until(() => this.#isOpen, ms)) return;
    this.#fail(new DialFailed(`the handshake took more than ${ms} ms`));
    throw this.#failure;
  }

  /** On a link that has failed this does nothing, and `next` tells why. */
  send(text: string): void {
    this.#limitUnsent();
    if (!this.#failure) this.#socket.send(text);
  }

  async next(ms: number): Promise<string> {
    await this.#until(() => this.#unread.length > 0, ms);
    const text = this.#unread.shift();
    if (text === undefined) throw this.#failure ?? new LinkDown(`no answer came within ${ms} ms`);
    return text;
  }

  async close(): Promise<void> {
    this.#socket.close(1000);
    await this.#until(() => this.#socket.readyState === WebSocket.CLOSED, CLOSE_WITHIN_MS);
    this.#socket.terminate();
  }

  #limitUnsent(): void {
    if (this.#socket.bufferedAmount > MAX_UNSENT_BYTES) this.#fail(new LinkDown("the peer is not reading"));
  }

  #fail(failure: LinkDown): void {
    this.#failure ??= failure;
    this.#socket.terminate();
    this.#wake();
  }

  #wake(): void {
    for (const check of this.#waiting) check();
  }

  /** Whether `holds` came true before the link failed or `ms` had passed. */
  #until(holds: () => boolean, ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(check);
        resolve(holds());
      };
      const check = (): void => {
        if (holds() || this.#failure) finish();
      };
      const timer = setTimeout(finish, Math.max(0, ms));
      this.#waiting.add(check);
      check();
    });
  }
}
