/** A client's connection to the stand-in for a WebSocket API. */

import type { WebSocket } from "ws";
import type { Cancel, Clock } from "../clock.ts";
import type { ConnectionInfo, CutOptions } from "../types.ts";
import { ServiceError } from "./service.ts";

/** AWS's limit on a frame. Browsers do not fragment, so here it holds for whole messages, both ways. */
export const MAX_MESSAGE_BYTES = 32_768;
const IDLE_MS = 10 * 60_000;
const LIFETIME_MS = 2 * 60 * 60_000;
/** AWS does not say how much it keeps for a client that is not reading. */
const CLIENT_BUFFER_BYTES = 1024 * 1024;

const CLOSE = { normal: 1000, goingAway: 1001, binary: 1003, abnormal: 1006, notUtf8: 1007, tooBig: 1009 };

export interface ConnectionEvents {
  message(text: string): void;
  /** Posts give 410 from now on. */
  gone(): void;
  disconnect(code: number, reason: string): void;
}

/** One open socket, with the gateway's limits on it. */
export class Connection {
  readonly info: ConnectionInfo;
  readonly connectedAt = Date.now();
  lastActiveAt = this.connectedAt;
  /** While set, messages are lost in both directions. */
  isSilenced = false;
  private readonly socket: WebSocket;
  private readonly clock: Clock;
  private readonly events: ConnectionEvents;
  private state: "open" | "half-open" | "gone" = "open";
  private cancelExpiry?: Cancel;
  private cutWith: CutOptions = {};

  constructor(info: ConnectionInfo, socket: WebSocket, clock: Clock, events: ConnectionEvents) {
    this.info = info;
    this.socket = socket;
    this.clock = clock;
    this.events = events;
    // Ping frames do not count as activity, since AWS does not promise that they do.
    socket.on("message", (data, isBinary) => {
      if (this.state !== "open" || this.isSilenced) return;
      this.lastActiveAt = Date.now();
      if (isBinary) this.close(CLOSE.binary, "Binary is not supported");
      else events.message(data.toString());
    });
    // By now ws has sent the close frame that fits the error.
    socket.on("error", ({ code }: NodeJS.ErrnoException) => {
      if (code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH") this.end(CLOSE.tooBig, "Message too big");
      else this.end(code === "WS_ERR_INVALID_UTF8" ? CLOSE.notUtf8 : CLOSE.abnormal, "");
    });
    socket.on("close", (code, reason) => {
      if (this.state === "open") this.end(code, reason.toString());
    });
    this.watchExpiry();
  }

  post(data: Buffer): void {
    if (data.length > MAX_MESSAGE_BYTES) {
      throw new ServiceError(
        413,
        "PayloadTooLargeException",
        `A message is at most ${MAX_MESSAGE_BYTES} bytes.`,
      );
    }
    if (this.state === "open" && this.socket.bufferedAmount > CLIENT_BUFFER_BYTES) {
      throw new ServiceError(429, "LimitExceededException", "The client's buffer is full.");
    }
    this.lastActiveAt = Date.now();
    this.send(data.toString());
  }

  send(text: string): void {
    if (this.state === "open" && !this.isSilenced) this.socket.send(text);
  }

  close(code = CLOSE.normal, reason = "Connection Closed Normally"): void {
    this.socket.close(code, reason);
    this.end(code, reason);
  }

  cut(options: CutOptions): void {
    this.cutWith = options;
    this.socket.terminate();
    if (options.halfOpen) this.state = "half-open";
    else this.end(CLOSE.abnormal, "Connection closed abnormally");
  }

  private watchExpiry(): void {
    const expiry = Math.min(this.lastActiveAt + IDLE_MS, this.connectedAt + LIFETIME_MS);
    if (expiry <= Date.now()) this.close(CLOSE.goingAway, "Going away");
    else this.cancelExpiry = this.clock.at(expiry, () => this.watchExpiry());
  }

  private end(code: number, reason: string): void {
    if (this.state === "gone") return;
    this.state = "gone";
    this.cancelExpiry?.();
    this.events.gone();
    const { disconnect = true, disconnectAfterMs } = this.cutWith;
    if (!disconnect) return;
    if (disconnectAfterMs)
      this.clock.at(Date.now() + disconnectAfterMs, () => this.events.disconnect(code, reason));
    else this.events.disconnect(code, reason);
  }
}
