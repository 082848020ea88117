/** The ways in which messages are sent, the same for every system. */

import type { SendOptions } from "../client/index.ts";
import { within } from "../client/waiting.ts";
import { MINUTE } from "../shared/core/limits.ts";
import type { Session, System, User } from "./systems/system.ts";

export const TEXT: string = "Yabba dabba doo, 200 ".repeat(10).slice(0, 200);
export const HELD: SendOptions = { hold: true };
const PATIENCE_MS = 2 * MINUTE;

/** Counts the messages that reach an application. One caller at a time may wait. */
export class Arrivals {
  count = 0;
  #awaited?: { readonly count: number; resolve(at: number): void };

  readonly note = (text: string): void => {
    if (text.startsWith(TEXT) && ++this.count === this.#awaited?.count)
      this.#awaited.resolve(performance.now());
  };

  /** Gives the moment at which the last of them came. */
  async reach(count: number): Promise<number> {
    if (this.count >= count) return performance.now();
    const reached = new Promise<number>((resolve) => {
      this.#awaited = { count, resolve };
    });
    return within(reached, undefined, PATIENCE_MS, () => {
      throw new Error(`Only ${this.count} of ${count} messages arrived.`);
    });
  }

  /** Makes `count` sends together, each of which arrives `copies` times. Gives the time until the last arrived. */
  async timeOf(count: number, copies: number, send: () => unknown): Promise<number> {
    const arrived = this.reach(this.count + count * copies);
    const start = performance.now();
    const [end] = await Promise.all([arrived, ...Array.from({ length: count }, send)]);
    return end - start;
  }
}

/** A sender and a recipient, both connected. */
export class Pair {
  readonly #system: System;
  readonly #arrivals = new Arrivals();
  readonly #sender: User;
  readonly #recipient: User;
  #sessions: Session[] = [];

  private constructor(system: System, sender: User, recipient: User) {
    this.#system = system;
    this.#sender = sender;
    this.#recipient = recipient;
  }

  static async connect(system: System): Promise<Pair> {
    const [sender, recipient] = [await system.enrol(), await system.enrol()];
    const pair = new Pair(system, sender, recipient);
    pair.#sessions = [
      await sender.connect(pair.#arrivals.note),
      await recipient.connect(pair.#arrivals.note),
    ];
    return pair;
  }

  /** Sends `size` messages together and lets the system come to rest. Gives the time until the last arrived. */
  async burst(size: number, options?: SendOptions, text = TEXT): Promise<number> {
    const ms = await this.#arrivals.timeOf(size, 1, () => this.send(options, text));
    await this.#system.settle();
    return ms;
  }

  /** Gives each one's time from the call to the recipient's handler. */
  async oneAtATime(count: number, options?: SendOptions): Promise<number[]> {
    return repeat(count, () => this.burst(1, options));
  }

  /** The two send alternately, each once the system has come to rest. */
  async converse(count: number, options?: SendOptions): Promise<void> {
    await repeat(count, async (round) => {
      const to = round % 2 === 0 ? this.#recipient : this.#sender;
      const arrived = this.#arrivals.reach(this.#arrivals.count + 1);
      await Promise.all([arrived, this.#sessions[round % 2]?.send(to, TEXT, options)]);
      await this.#system.settle();
    });
  }

  /** Sends as fast as the system takes them. Gives the time until the last arrived. */
  async stream(count: number, options?: SendOptions): Promise<number> {
    const { window } = this.#system;
    const before = this.#arrivals.count;
    const start = performance.now();
    const sends: Promise<unknown>[] = [];
    for (let sent = 0; sent < count; sent++) {
      if (sent >= window) await this.#arrivals.reach(before + sent - window + 1);
      sends.push(this.send(options));
    }
    const [end] = await Promise.all([this.#arrivals.reach(before + count), ...sends]);
    await this.#system.settle();
    return end - start;
  }

  async close(): Promise<void> {
    await Promise.all(this.#sessions.map((session) => session.close()));
  }

  async send(options?: SendOptions, text = TEXT): Promise<void> {
    await this.#sessions[0]?.send(this.#recipient, text, options);
  }
}

/** Holds messages for a new, absent user. */
export async function fill(
  system: System,
  count: number,
  how: "streamed" | "singly",
  options = HELD,
): Promise<User> {
  const recipient = await system.enrol();
  const sender = await (await system.enrol()).connect();
  const send = (): Promise<void> => sender.send(recipient, TEXT, options);
  await (how === "singly" ? repeat(count, send) : Promise.all(Array.from({ length: count }, send)));
  await sender.close();
  await system.settle();
  return recipient;
}

/** Milliseconds until the last message has reached the handler. */
export interface Drained {
  readonly fromConnecting: number;
  readonly fromConnected: number;
}

export async function drain(system: System, recipient: User, count: number): Promise<Drained> {
  const arrivals = new Arrivals();
  const start = performance.now();
  const connecting = recipient.connect(arrivals.note);
  const [end, session, connected] = await Promise.all([
    arrivals.reach(count),
    connecting,
    connecting.then(() => performance.now()),
  ]);
  await system.settle();
  await session.close();
  return { fromConnecting: end - start, fromConnected: end - connected };
}

export async function repeat<T>(times: number, work: (index: number) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  for (let index = 0; index < times; index++) results.push(await work(index));
  return results;
}

/** Like `repeat`, with several under way. */
export async function inGroups<T>(
  times: number,
  size: number,
  work: (index: number) => Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  for (let from = 0; from < times; from += size) {
    const group = Array.from({ length: Math.min(size, times - from) }, (_, at) => work(from + at));
    results.push(...(await Promise.all(group)));
  }
  return results;
}

/** Measures the subjects alternately, so that whatever else slows the machine slows each alike. Gives each one's results. */
export async function alternate<S, T>(
  rounds: number,
  subjects: readonly S[],
  work: (subject: S) => Promise<T>,
): Promise<T[][]> {
  const results = subjects.map((): T[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, subject] of subjects.entries()) results[index]?.push(await work(subject));
  }
  return results;
}
