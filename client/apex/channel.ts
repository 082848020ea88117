/** APEX's exchange of MSG, RPY and ERR on one line. It knows nothing of what they mean. */

import { platform } from "#platform";
import { errorOf } from "../../shared/apex/codec/error.ts";
import { formatMessages, parseMessage } from "../../shared/apex/codec/frames.ts";
import { isUnconfirmed } from "../../shared/apex/codec/message-id.ts";
import { formatError, OK, parseAnswer } from "../../shared/apex/codec/operations.ts";
import type { Part, Status } from "../../shared/apex/codec/types.ts";
import type { Line } from "../line.ts";
import { after, now, type Timer } from "../time.ts";
import { Conversation, RIDE_WITHIN_MS } from "./conversation.ts";
import { isAwaitedByNobody, isPlain } from "./deliveries.ts";

/** While more deliveries wait for their handler, answers are collected for this long. */
const COLLECT_ANSWERS_MS = 50;

export interface Request {
  readonly id: string;
  readonly payload: string;
}

export interface ChannelUser {
  /** A whole MSG from the relay. */
  receive(id: string, payload: string): void;
  /** A MSG that wanted no `ok` has had an error. */
  refused(status: Status): void;
  fault(error: unknown): void;
}

export class Channel {
  readonly #line: Line;
  readonly #user: ChannelUser;
  readonly #open = new Map<string, (answer?: Status) => void>();
  readonly #segments = new Map<string, Map<number, string>>();
  readonly #conversation = new Conversation();
  #answers: Part[] = [];
  #answerTimer: Timer;
  #answersDue = Infinity;

  constructor(line: Line, user: ChannelUser) {
    this.#line = line;
    this.#user = user;
  }

  /**
   * Sends MSGs together with our own answers, which go first only if they must not be overtaken. An answer is missing
   * if the socket was lost before it came.
   */
  async ask(requests: readonly Request[], afterAnswers = false): Promise<(Status | undefined)[]> {
    if (!this.#line.isUp) return requests.map(() => undefined);
    let timer: Timer;
    // The relay answers a long message in instalments, and each one gives it more time.
    const watch = (): void => {
      clearTimeout(timer);
      timer = after(this.#line.settings.timeout, () => this.#line.restart("no answer from the relay"));
    };
    watch();
    const answers = requests.map(({ id }) =>
      new Promise<Status | undefined>((resolve) => this.#open.set(id, resolve)).finally(watch),
    );
    this.tell(requests, afterAnswers);
    return Promise.all(answers).finally(() => clearTimeout(timer));
  }

  /** Like `ask`, but awaits nothing. */
  tell(requests: readonly Request[], afterAnswers = false): void {
    const answers = this.#takeAnswers();
    const messages = requests.map((request): Part => ({ kind: "MSG", ...request }));
    this.#conversation.sent();
    this.#send(afterAnswers ? [...answers, ...messages] : [...messages, ...answers]);
  }

  answer(id: string, status: Status, moreToCome: boolean): void {
    if (isPlain(id)) return;
    this.#answers.push(
      status.code === 250
        ? { kind: "RPY", id, payload: OK }
        : { kind: "ERR", id, payload: formatError(status) },
    );
    const mayRide = status.code === 250 && isAwaitedByNobody(id) && this.#conversation.acknowledged();
    if (moreToCome) this.#flushWithin(COLLECT_ANSWERS_MS);
    else if (mayRide && !platform.isHidden?.()) this.#flushWithin(RIDE_WITHIN_MS);
    else queueMicrotask(() => this.flush());
  }

  flush(): void {
    this.#send(this.#takeAnswers());
  }

  /** The socket is gone, and with it every exchange that was open. */
  reset(): void {
    this.#answers = [];
    this.flush();
    this.#segments.clear();
    for (const resolve of this.#open.values()) resolve();
    this.#open.clear();
  }

  read(text: string): void {
    const { parts, fault } = parseMessage(text);
    if (fault) this.#user.fault(fault.error);
    for (const part of parts) {
      try {
        this.#dispatch(part);
      } catch (error) {
        this.#user.fault(error);
      }
    }
  }

  #flushWithin(ms: number): void {
    if (this.#answersDue <= now() + ms) return;
    clearTimeout(this.#answerTimer);
    this.#answersDue = now() + ms;
    this.#answerTimer = setTimeout(() => this.flush(), ms);
  }

  #takeAnswers(): Part[] {
    clearTimeout(this.#answerTimer);
    this.#answersDue = Infinity;
    return this.#answers.splice(0);
  }

  #send(parts: readonly Part[]): void {
    for (const text of formatMessages(parts, true)) this.#line.send(text);
  }

  #dispatch(part: Part): void {
    const { kind, id } = part;
    const payload = this.#whole(part);
    if (payload === undefined) return;
    if (id === undefined) throw errorOf(parseAnswer("ERR", payload));
    if (kind === "MSG") {
      this.#user.receive(id, payload);
    } else if (isUnconfirmed(id)) {
      if (kind === "ERR") this.#user.refused(parseAnswer(kind, payload));
    } else {
      this.#open.get(id)?.(parseAnswer(kind, payload));
      this.#open.delete(id);
    }
  }

  #whole({ kind, id, payload, segment }: Part): string | undefined {
    if (!segment) return payload;
    const key = `${kind} ${id}`;
    // A delivery that starts again may be cut at other places, since its timers have been rewritten.
    const pieces =
      (this.#segments.get(key)?.has(segment.index) ? undefined : this.#segments.get(key)) ?? new Map();
    this.#segments.set(key, pieces.set(segment.index, payload));
    if (pieces.size < segment.count) return undefined;
    this.#segments.delete(key);
    return [...pieces]
      .sort(([a], [b]) => a - b)
      .map(([, text]) => text)
      .join("");
  }
}
