/** Datagrams that want no `ok`. They wait for no earlier one, and are dropped where others would be kept. */

import { errorOf } from "../../shared/apex/codec/error.ts";
import { UNCONFIRMED } from "../../shared/apex/codec/message-id.ts";
import type { Status } from "../../shared/apex/codec/types.ts";
import { MAX_PARTS } from "../../shared/core/limits.ts";
import type { Emitter } from "../events.ts";
import { kindOf } from "../retry.ts";
import { now, type Timer } from "../time.ts";
import type { Channel, Request } from "./channel.ts";
import { sizeOf } from "./datagram.ts";
import type { ApexEvents } from "./expectations.ts";

/** The silence after a refusal for the rate, if the relay does not say how long it should be. */
const QUIET_MS = 1000;

export class Unconfirmed {
  readonly #channel: Channel;
  readonly #events: Emitter<ApexEvents>;
  readonly #waiting: Request[] = [];
  #serial = 0;
  #timer: Timer;
  /** Until this time datagrams are dropped, because the relay cuts off a client that goes on sending past its rate. */
  #quietUntil = 0;

  constructor(channel: Channel, events: Emitter<ApexEvents>) {
    this.#channel = channel;
    this.#events = events;
  }

  /** The datagrams of one task share a WebSocket message, even if each is awaited. */
  add(payload: string): void {
    sizeOf(payload);
    if (now() < this.#quietUntil) return;
    this.#waiting.push({ id: (this.#serial++).toString(36) + UNCONFIRMED, payload });
    if (this.#waiting.length === MAX_PARTS) this.flush();
    else this.#timer ??= setTimeout(() => this.flush());
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#waiting.length > 0) this.#channel.tell(this.#waiting.splice(0));
  }

  refused(status: Status): void {
    const error = errorOf(status);
    if (kindOf(error) !== "throttled") this.#events.emit("error", error);
    else if (now() >= this.#quietUntil) {
      const delay = error.retryAfter ?? QUIET_MS;
      this.#quietUntil = now() + delay;
      this.#events.emit("throttled", { delay });
    }
  }
}
