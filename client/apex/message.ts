/** A datagram as the application gets it, with the ways to answer it. */

import { readTiming } from "../../shared/apex/codec/options.ts";
import { readPublished } from "../../shared/apex/codec/topics.ts";
import { type Data, NOT_NOW, type Option, PUBLISHED, REQUEST } from "../../shared/apex/codec/types.ts";
import { parseXml } from "../../shared/apex/codec/xml.ts";
import { isService } from "../../shared/core/values/address.ts";
import { now } from "../time.ts";
import { type Content, decodeContent, Readable } from "./content.ts";
import type { SendOptions } from "./datagram.ts";
import { isPriority, readDeliveryId } from "./deliveries.ts";

/** The option that ties a reply to its request by transID. */
export const REPLY = "urn:apex-wos:reply";

export interface Responder {
  answer(code: number, text: string): void;
  send(to: string, content: Content, options: SendOptions): Promise<void>;
}

/** A datagram that has come for an endpoint. */
export class Message extends Readable {
  /** The same on every delivery of held data. */
  readonly id: string;
  /** From 1, and higher each time that it comes again after `defer`. */
  readonly attempt: number;
  readonly from: string;
  readonly to: string;
  readonly options: readonly Option[];
  /** @internal Whether the relay keeps it until it is answered. */
  readonly isStored: boolean;
  readonly #deadline: number;
  readonly #responder: Responder;

  constructor(delivery: string, data: Data, responder: Responder) {
    super(() => decodeContent(data));
    const [recipient] = data.recipients;
    const { id, attempt } = readDeliveryId(delivery);
    this.id = id;
    this.attempt = attempt;
    this.from = data.originator.identity;
    this.to = recipient?.identity ?? "";
    this.options = [...data.options, ...data.originator.options, ...(recipient?.options ?? [])];
    const timing = this.options.findLast(({ name }) => name === "dataTiming");
    this.isStored = isPriority(delivery) || this.held;
    this.#deadline = now() + ((timing && readTiming(timing).noLaterThan) || Infinity);
    this.#responder = responder;
  }

  /** When its sender's deadline passes, as this machine's clock now has it. Infinity if there is none. */
  get expiresAt(): number {
    return Date.now() + this.#deadline - now();
  }

  /** @internal */
  get hasExpired(): boolean {
    return now() >= this.#deadline;
  }

  get held(): boolean {
    return this.options.some(({ name }) => name === "hold4Endpoint");
  }

  /** For a message of a topic: which topic, and where it stands there. */
  get published(): { topic: string; position?: number; publisher: string; time: number } | undefined {
    const option = this.options.find(({ name }) => name === PUBLISHED);
    // Any user could add the option, but none can send from a topic or to a topic's function.
    const root = option && [this.from, this.to].some(isService) && parseXml(option.content);
    if (!root) return undefined;
    const { position, publisher, time } = readPublished(root);
    return { topic: root.attributes.topic ?? "", position, publisher, time };
  }

  /** Sends to the originator. It answers a `request`, and is held if this was. */
  async reply(content: Content, options: SendOptions = {}): Promise<void> {
    const transID = this.options.find(({ name }) => name === REQUEST)?.transID;
    const own = [...(options.options ?? []), ...(transID ? [{ name: REPLY, transID }] : [])];
    return this.#responder.send(this.from, content, { hold: this.held, ...options, options: own });
  }

  /** Acknowledges it now, not when the handler ends or the loop goes on. */
  ack(): void {
    this.#responder.answer(250, "");
  }

  /**
   * Says "not now". Held data comes again after a pause, and is set aside after its last attempt. Other data
   * does not come again.
   */
  defer(): void {
    this.#responder.answer(NOT_NOW, "");
  }

  /** Refuses it for good. A sender who asked for a report gets this code and text. */
  reject(text = "refused", code = 550): void {
    this.#responder.answer(Number.isInteger(code) && code >= 400 && code <= 999 ? code : 550, text);
  }
}
