/** A WebSocket that stays up: it authenticates, keeps alive, notices death and reconnects without end. */

import { platform } from "#platform";
import { strayKeyFault } from "./arguments.ts";
import {
  CONNECT_OPTIONS,
  ConnectError,
  type ConnectOptions,
  type Settings,
  settingsOf,
  TOKEN_REFUSED,
  tokenFrom,
  UNAVAILABLE,
} from "./connecting.ts";
import type { Emitter } from "./events.ts";
import { randomKey } from "./ids.ts";
import { CHECK_MS, checkFor } from "./keep-alive.ts";
import { FORBIDDEN, type Socket } from "./platform/types.ts";
import { backoff } from "./retry.ts";
import { after, now, type Timer } from "./time.ts";
import { deferred, within } from "./waiting.ts";

export type ConnectionStatus =
  | { readonly type: "connected" }
  | {
      readonly type: "reconnecting";
      readonly reason: string;
      /** 535 if the token is known to be at fault, so that the user has to sign in again. Otherwise 421. */
      readonly code: number;
      readonly attempt: number;
      readonly delay: number;
    }
  | { readonly type: "closed" };

export interface LineEvents {
  status: ConnectionStatus;
  /** This identity is past its rate. What was refused is sent again after `delay` milliseconds. */
  throttled: { readonly delay: number };
  /** Each WebSocket message, for debugging. */
  frame: { readonly direction: "in" | "out"; readonly text: string };
  /** What went wrong where no promise could say so. Without a listener it goes to the console. */
  error: unknown;
}

export interface LineUser {
  up(): void;
  message(text: string): void;
  /** Nothing sent so far will be answered. */
  down(): void;
  /** The page has been hidden, and may be closed without further notice. */
  hidden?(): void;
}

type Events = Pick<Emitter<LineEvents>, "emit" | "warn">;

/** How long a ping frame has to be answered, and a PING that is sent as someone looks at the page again. */
const PROBE_MS = 5000;
/** A connection that lasted this long was a success, so the pauses start short again. */
const STABLE_MS = 5000;
/** Anything but 1000 tells the service that we mean to come back. */
const RECONNECTING = 4000;

export class Line {
  readonly settings: Settings;
  readonly #user: LineUser;
  readonly #events: Events;
  /** Lets a new socket take over what the last one held, before the gateway has found that one dead. */
  readonly #instance = randomKey();
  readonly #first = deferred();
  #socket: Socket | undefined;
  /** Resolves when the present socket is given up. */
  #lost = deferred();
  /** Counts attempts to connect, so that an abandoned one's events are ignored. */
  #socketNumber = 0;
  #state: "starting" | "up" | "down" | "closed" = "starting";
  #upSince = 0;
  #heardAt = 0;
  #awaitsFrame = false;
  #failures = 0;
  #timer: Timer;
  #stopWatching: (() => void) | undefined;

  constructor(options: ConnectOptions, user: LineUser, events: Events) {
    this.settings = settingsOf(options);
    this.#user = user;
    this.#events = events;
    events.warn(strayKeyFault("connect", options, CONNECT_OPTIONS));
  }

  get isUp(): boolean {
    return this.#state === "up";
  }

  /** It changes whenever a socket is opened or lost, so work that began on one socket can tell that it is gone. */
  get socketNumber(): number {
    return this.#socketNumber;
  }

  /** Only the first connection can fail: a wrong URL or token is better heard of than retried. */
  async start(): Promise<void> {
    const { signal } = this.settings;
    signal?.throwIfAborted();
    this.#dial();
    await within(this.#first.promise, signal).catch((error) => {
      this.close();
      throw error;
    });
    this.#stopWatching = platform.watch?.(
      () => this.#wake(),
      () => this.#user.hidden?.(),
    );
  }

  /** Waits for `work`, unless there is no socket or it is lost first. */
  async whileUp(work: Promise<unknown>): Promise<void> {
    await Promise.race([work, this.#lost.promise]);
  }

  send(text: string): void {
    if (!this.isUp) return;
    this.#socket?.send(text);
    this.#events.emit("frame", { direction: "out", text });
  }

  /**
   * Waits out a refusal for the rate, or until the socket is lost. An earlier relay gives no `retryAfter`, and the
   * pause then grows with the number of `refusals` in a row.
   */
  pause(retryAfter: number | undefined, refusals = 1): Promise<void> {
    const delay = backoff(refusals, Infinity, retryAfter);
    this.#events.emit("throttled", { delay });
    return within(this.#lost.promise, undefined, delay, () => {});
  }

  /** Gives up the present socket for a new one. */
  restart(reason: string, cause = UNAVAILABLE): void {
    if (this.#state === "closed") return;
    // A 403 is the fault of the URL or of the token. Once the URL has worked, it must be the token.
    const code = cause !== FORBIDDEN ? cause : this.#state === "starting" ? UNAVAILABLE : TOKEN_REFUSED;
    if (this.#state === "starting") {
      this.#first.reject(
        new ConnectError(`cannot connect to ${this.settings.url.split("?")[0]}: ${reason}`, code),
      );
      return;
    }
    if (this.isUp && now() - this.#upSince >= STABLE_MS) this.#failures = 0;
    const delay = backoff(++this.#failures, this.settings.maxReconnectDelay);
    this.#drop("down", RECONNECTING);
    this.#after(delay, () => this.#dial());
    this.#events.emit("status", { type: "reconnecting", reason, code, attempt: this.#failures, delay });
  }

  close(): void {
    if (this.#state === "closed") return;
    this.#stopWatching?.();
    this.#drop("closed", 1000);
    this.#events.emit("status", { type: "closed" });
  }

  #drop(state: "down" | "closed", code: number): void {
    const wasUp = this.isUp;
    this.#state = state;
    this.#socketNumber++;
    clearTimeout(this.#timer);
    this.#socket?.close(code);
    this.#socket = undefined;
    this.#lost.resolve();
    if (wasUp) this.#user.down();
  }

  #after(ms: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = after(ms, action);
  }

  /** The network is back or the tab is shown again, so neither a pause nor the socket's silence is to be trusted. */
  #wake(): void {
    if (this.isUp) {
      this.#ping(Math.min(this.settings.timeout, PROBE_MS));
    } else if (this.#state === "down") {
      this.#drop("down", RECONNECTING);
      this.#failures = 0;
      this.#dial();
    }
  }

  async #dial(): Promise<void> {
    const { settings } = this;
    const socketNumber = ++this.#socketNumber;
    const current =
      <A extends unknown[]>(action: (...values: A) => void) =>
      (...values: A): void => {
        if (socketNumber === this.#socketNumber) action(...values);
      };
    const fail = current((reason: string, code?: number) => this.restart(reason, code));
    this.#after(settings.timeout, () => this.restart("connecting took too long"));
    try {
      const token = await tokenFrom(settings.token);
      if (socketNumber !== this.#socketNumber) return;
      const url = new URL(settings.url);
      url.searchParams.set("batch", "1");
      url.searchParams.set("lean", "1");
      url.searchParams.set("reasons", "1");
      url.searchParams.set("instance", this.#instance);
      const events = {
        open: current(() => this.#opened()),
        message: current((text: string) => this.#received(text)),
        pong: current(() => this.#answeredFrame()),
        close: fail,
      };
      this.#socket = platform.openSocket(url, token, events, settings);
    } catch (error) {
      if (error instanceof ConnectError) fail(error.message, error.code);
      else fail(`no usable token or URL: ${error}`);
    }
  }

  #opened(): void {
    this.#state = "up";
    this.#upSince = now();
    this.#heardAt = now();
    this.#lost = deferred();
    this.#keepAlive();
    this.#first.resolve();
    this.#user.up();
    this.#events.emit("status", { type: "connected" });
  }

  #keepAlive(): void {
    this.#awaitsFrame = false;
    this.#after(this.settings.keepAlive ?? CHECK_MS, () => this.#check());
  }

  #check(): void {
    const { keepAlive, timeout } = this.settings;
    const ping = (): void => this.#ping(timeout);
    const silence = now() - this.#heardAt;
    const check = checkFor(silence, Boolean(this.#socket?.ping), platform.isHidden?.() ?? false);
    if (keepAlive || check === "message") ping();
    else if (check === "nothing") this.#keepAlive();
    else {
      // Something on the way may drop frames, so only an unanswered PING shows that the socket is dead.
      this.#awaitsFrame = true;
      this.#after(PROBE_MS, ping);
      this.#socket?.ping?.();
    }
  }

  /** Only a pong that is awaited counts. Any other would cancel the timer that waits for the answer to a PING. */
  #answeredFrame(): void {
    if (this.#awaitsFrame) this.#keepAlive();
  }

  /** The wait for PONG starts when the PING leaves, so a background tab's late timers raise no false alarm. */
  #ping(patience: number): void {
    this.#awaitsFrame = false;
    this.#after(patience, () => this.restart("no answer to PING"));
    this.send("PING");
  }

  #received(text: string): void {
    this.#heardAt = now();
    this.#keepAlive();
    this.#events.emit("frame", { direction: "in", text });
    if (!this.isUp) return;
    // The gateway's own complaint does not say which message it is about, so all are in doubt.
    if (/^\{\s*"message"/.test(text)) this.restart(`the gateway said ${text.slice(0, 60)}`);
    else if (text !== "PONG") this.#pass(text);
  }

  /** An exception in a socket's event would end a Node process, with no way to catch it. */
  #pass(text: string): void {
    try {
      this.#user.message(text);
    } catch (error) {
      this.#events.emit("error", error);
    }
  }
}
