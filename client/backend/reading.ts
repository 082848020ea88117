/** How one invocation of a function reads its mailbox. Senders are served side by side, and each one's messages in order. */

import type { Pull, Pulled, PulledAnswer } from "../../shared/apex/codec/functions.ts";
import { parseOperation } from "../../shared/apex/codec/operations.ts";
import { isReaderAddress, speaksForRelay } from "../../shared/apex/codec/reader-address.ts";
import { type Data, NOT_NOW, PUBLISHED, type Status } from "../../shared/apex/codec/types.ts";
import { baseOf } from "../../shared/core/values/address.ts";
import { sum } from "../../shared/core/values/lists.ts";
import { deferred } from "../waiting.ts";

/** The most messages that it has at a time. */
const WINDOW = 200;
/** It asks for no more while this many characters wait, since a function may have only 128 MB. */
const WINDOW_CHARACTERS = 16 * 1024 * 1024;
/** While handlers are running, new messages are looked for at these intervals, which grow. */
const POLL_MS = { least: 100, most: 1000 };
/** It ends this long before the function's time does, or a fifth of that time if that is less. */
const MARGIN_MS = 2000;

export interface Readable {
  readonly id: string;
  readonly data: Data;
}

interface Delivery {
  readonly id: string;
  /** It is absent if the payload cannot be read. That message alone is put off, and in the end set aside. */
  readonly data?: Data;
  /** The length of its payload. */
  readonly size: number;
}

/** All that a reader needs from the world. */
export interface Surroundings {
  readonly reader: string;
  readonly concurrency: number;
  pull(request: Pull): Promise<Pulled>;
  /** It never rejects. */
  handle(delivery: Readable): Promise<Status>;
  /** The milliseconds that the invocation has left. */
  remaining(): number;
  /** Resolves after `ms`, or when `wake` does. */
  wait(ms: number, wake: Promise<void>): Promise<void>;
}

export class MailboxReader {
  readonly #world: Surroundings;
  readonly #lifetime: number;
  readonly #waiting: Delivery[] = [];
  /** By sender: the message that is being handled, or whose answer the relay has yet to hear. */
  readonly #begun = new Map<string, Delivery>();
  readonly #answers = new Map<Delivery, Status>();
  #finished = deferred();
  #isFirst = true;
  #pause = POLL_MS.least;
  /** The time that the invocation had left when it last asked for messages. */
  #remainingAtRefill: number;

  constructor(world: Surroundings) {
    this.#world = world;
    this.#lifetime = Math.floor(world.remaining());
    this.#remainingAtRefill = this.#lifetime;
  }

  /** Resolves when there is no more to read or no more time. The relay launches the function again for the rest. */
  async run(): Promise<void> {
    let isReading = true;
    try {
      isReading = await this.#exchange({ lifetime: this.#lifetime, limit: WINDOW });
      while (isReading && this.#begun.size > 0 && this.#timeLeft() > 0) isReading = await this.#step();
    } finally {
      // After a failed request some deliveries may be lost on the way, so nothing more is begun.
      await this.#letHandlersFinish();
      const late = [...this.#begun.values()].filter((delivery) => !this.#answers.has(delivery));
      for (const delivery of late) this.#answers.set(delivery, { code: NOT_NOW, text: "" });
      if (isReading || this.#answers.size > 0)
        await this.#world.pull({ reader: this.#world.reader, answers: this.#answersNow(), leave: true });
    }
  }

  #timeLeft(): number {
    return this.#world.remaining() - Math.min(MARGIN_MS, this.#lifetime / 5);
  }

  /** A message that is begun has at least a third of the function's time. The first ones have all of it. */
  #mayBegin(): boolean {
    return this.#timeLeft() > this.#lifetime / 3 || this.#isFirst;
  }

  async #step(): Promise<boolean> {
    if (this.#answers.size === 0) await this.#wait(this.#mayBegin() ? this.#pause : Infinity);
    this.#pause = this.#answers.size > 0 ? POLL_MS.least : Math.min(2 * this.#pause, POLL_MS.most);
    if (this.#timeLeft() <= 0) return true;
    return this.#exchange({ limit: this.#mayBegin() ? this.#room() : 0 });
  }

  #room(): number {
    const held = [...this.#waiting, ...this.#begun.values()].filter((each) => !this.#answers.has(each));
    const room = sum(held, ({ size }) => size) < WINDOW_CHARACTERS ? WINDOW - held.length : 0;
    // Messages are stored in bundles, which the relay reads whole, so a nearly full window is not refilled one by one.
    const isDue = this.#remainingAtRefill - this.#world.remaining() >= POLL_MS.most;
    if (room < held.length / 2 && !isDue) return 0;
    this.#remainingAtRefill = this.#world.remaining();
    return room;
  }

  /** A sender's next message is begun only once the relay has the answer to its last, so a crash repeats just one. */
  async #exchange(request: Pick<Pull, "lifetime" | "limit">): Promise<boolean> {
    const answered = [...this.#answers.keys()];
    const { reading, deliveries } = await this.#world.pull({
      reader: this.#world.reader,
      answers: this.#answersNow(),
      ...request,
    });
    for (const delivery of answered) {
      this.#answers.delete(delivery);
      this.#begun.delete(senderOf(delivery));
    }
    for (const { id, payload } of deliveries)
      this.#waiting.push({ id, data: dataIn(id, payload), size: payload.length });
    if (reading && this.#mayBegin()) this.#begin();
    this.#isFirst = false;
    return reading;
  }

  #begin(): void {
    for (const delivery of [...this.#waiting]) {
      if (this.#begun.size >= this.#world.concurrency) return;
      const sender = senderOf(delivery);
      if (this.#begun.has(sender)) continue;
      this.#waiting.splice(this.#waiting.indexOf(delivery), 1);
      this.#begun.set(sender, delivery);
      this.#answerTo(delivery).then((status) => {
        this.#answers.set(delivery, status);
        this.#finished.resolve();
      });
    }
  }

  #answerTo({ id, data }: Delivery): Promise<Status> {
    if (!data) return Promise.resolve({ code: NOT_NOW, text: "" });
    return isFromService(data) ? Promise.resolve({ code: 250, text: "" }) : this.#world.handle({ id, data });
  }

  async #letHandlersFinish(): Promise<void> {
    while (this.#answers.size < this.#begun.size && this.#timeLeft() > 0) await this.#wait(Infinity);
  }

  #wait(ms: number): Promise<void> {
    this.#finished = deferred();
    return this.#world.wait(Math.min(ms, this.#timeLeft()), this.#finished.promise);
  }

  #answersNow(): PulledAnswer[] {
    return [...this.#answers].map(([{ id }, status]) => ({ id, ...status }));
  }
}

function dataIn(id: string, payload: string): Data | undefined {
  try {
    return parseOperation(payload) as Data;
  } catch (error) {
    console.error(`apex-wos: the message ${id} cannot be read`, error);
    return undefined;
  }
}

/**
 * A report on what this address once sent through a socket is of no use to a handler. A topic's message is, even if
 * its publisher is a service, as a peer's topic is.
 */
function isFromService({ originator, recipients, options }: Data): boolean {
  const isPublished =
    recipients.some(({ identity }) => isReaderAddress(identity)) &&
    options.some(({ name }) => name === PUBLISHED);
  return speaksForRelay(originator.identity) && !isPublished;
}

function senderOf({ id, data }: Delivery): string {
  return data ? baseOf(data.originator.identity) : id;
}
