/** What an endpoint has sent and expects to hear of again, by transID: reports, replies, services' answers. */

import type { AccessEntry } from "../../shared/apex/codec/access.ts";
import { readAccessOperation } from "../../shared/apex/codec/access.ts";
import { readStatusResponse } from "../../shared/apex/codec/report.ts";
import { PUBLISHED } from "../../shared/apex/codec/types.ts";
import { parseXml, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import type { Emitter } from "../events.ts";
import { randomTransID } from "../ids.ts";
import type { LineEvents } from "../line.ts";
import { stopwatch } from "../time.ts";
import { type Message, REPLY } from "./message.ts";
import type { Watcher } from "./services.ts";
import { Unheard } from "./unheard.ts";

export interface Report {
  /** The endpoint that sent the data, and the recipient that this is about. */
  readonly endpoint: string;
  readonly recipient: string;
  readonly transID: number;
  /** The domain of the relay that says so. */
  readonly relay: string;
  /** 250 taken, 350 delayed, and from 400 up not delivered. */
  readonly code: number;
  readonly text: string;
  /** False for a delay, and for a relay in a trace that has only passed the data on. */
  readonly final: boolean;
}

export interface ApexEvents extends LineEvents {
  /** Every report, including those about what an earlier process or a sibling sent, which wait for a listener. */
  report: Report;
  /** The reports that `reportAfter` asked for. */
  delay: Report;
  /** One of an attached endpoint's access entries has changed. It has no `actions` if it was removed. */
  access: AccessEntry;
  /** The relay has ended an attachment, with 556 if another application took it over. */
  terminated: { readonly endpoint: string; readonly error: Error & { readonly code: number } };
}

export interface Expectation {
  /** Whose reply is awaited. */
  readonly from?: string;
  report?(report: Report): void;
  reply?(message: Message): void;
  fail(error: Error): void;
}

interface Awaited extends Expectation {
  readonly age: () => number;
  /** The reports that it has had, since a kept one may be among them. */
  readonly had: Set<string>;
}

export class Expectations {
  readonly unheard: Unheard;
  readonly watchers = new Set<Watcher>();
  readonly #events: Emitter<ApexEvents>;
  readonly #isShared: boolean;
  readonly #awaited = new Map<number, Awaited>();

  constructor(events: Emitter<ApexEvents>, isShared: boolean) {
    this.unheard = new Unheard(events);
    this.#events = events;
    this.#isShared = isShared;
  }

  /** For how many milliseconds the oldest has been awaited, or 0 if nothing is. */
  get age(): number {
    const [oldest] = this.#awaited.values();
    return oldest ? oldest.age() + 1 : 0;
  }

  has(transID: number): boolean {
    return this.#awaited.has(transID);
  }

  /** Among many calls at once two might draw the same, and the first would then wait for its answer for ever. */
  newTransID(): number {
    for (;;) {
      const transID = randomTransID();
      if (!this.has(transID)) return transID;
    }
  }

  set(transID: number, expectation: Expectation): void {
    this.#awaited.set(transID, { ...expectation, age: stopwatch(), had: new Set() });
  }

  delete(transID: number): void {
    this.#awaited.delete(transID);
  }

  fail(error: Error): void {
    for (const { fail } of this.#awaited.values()) fail(error);
  }

  /**
   * True if the message has been dealt with here, and so is not for the application's reader. One that the relay
   * has kept counts only if it is awaited.
   */
  intercept(message: Message, isKept = false): boolean {
    const service = /^apex=(report|access|pubsub|presence)[@/]/.exec(message.from)?.[1];
    // A subscription in the draft's own form brings what was published as it is.
    if (message.options.some(({ name }) => name === PUBLISHED)) return false;
    const root = service && message.type === "xml" ? parseXml(message.text()) : undefined;
    if (root?.name === "statusResponse" && service === "report") {
      this.#takeReports(message, root, isKept);
      return true;
    }

    const reply = message.options.find(({ name }) => name === REPLY);
    const transID = Number(root?.attributes.transID ?? reply?.transID);
    const awaited = this.#awaited.get(transID);
    if (awaited?.reply && awaited.from === message.from) {
      this.delete(transID);
      awaited.reply(message);
    } else if (root && service !== "access") {
      if (!isKept) for (const watcher of this.watchers) watcher.hear(root, message.from);
    } else if (root?.name === "set" && !isKept) {
      const { owner, actor, actions, lastUpdate } = readAccessOperation(root) as AccessEntry;
      this.#events.emit("access", { owner, actor, actions, lastUpdate });
    } else if (!root && !(reply && this.#isShared)) {
      // On a shared endpoint, a reply that is not ours is a sibling's.
      return false;
    }
    message.ack();
    return true;
  }

  #takeReports(message: Message, root: XmlElement, isKept: boolean): void {
    const { transID, destinations } = readStatusResponse(root);
    const relay = domainOf(message.from);
    const awaited = this.#awaited.get(transID);
    if (isKept && !awaited) return;
    const reports = destinations.flatMap(({ identity: recipient, code, text }): Report[] => {
      const key = `${recipient} ${relay} ${code}`;
      if (awaited?.had.has(key)) return [];
      awaited?.had.add(key);
      const final = code === 250 ? relay === domainOf(recipient) : code !== 350;
      return [{ endpoint: message.to, recipient, transID, relay, code, text, final }];
    });
    if (awaited) message.ack();
    else this.unheard.add(reports, message);
    for (const report of reports) {
      if (awaited) this.#events.emit("report", report);
      if (report.code === 350) this.#events.emit("delay", report);
      awaited?.report?.(report);
    }
  }
}
