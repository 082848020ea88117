/** What an endpoint has sent and expects to hear of again, by transID: reports, replies, the access service. */

import type { AccessEntry } from "../../shared/apex/codec/access.ts";
import { readAccessOperation } from "../../shared/apex/codec/access.ts";
import { readStatusResponse } from "../../shared/apex/codec/report.ts";
import { parseXml } from "../../shared/apex/codec/xml.ts";
import { domainOf } from "../../shared/core/values/address.ts";
import type { Emitter } from "../events.ts";
import type { LineEvents } from "../line.ts";
import { type Message, REPLY } from "./message.ts";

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
  /** Every report, including those about what an earlier process sent. */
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

export class Expectations extends Map<number, Expectation> {
  readonly #events: Emitter<ApexEvents>;

  constructor(events: Emitter<ApexEvents>) {
    super();
    this.#events = events;
  }

  /** True if the message has been dealt with here, and so is not for the application's reader. */
  claim(message: Message): boolean {
    const service = /^apex=(report|access)@/.exec(message.from)?.[1];
    const root = service && message.type === "xml" ? parseXml(message.text()) : undefined;
    if (root?.name === "statusResponse" && service === "report") {
      const { transID, destinations } = readStatusResponse(root);
      const relay = domainOf(message.from);
      for (const { identity: recipient, code, text } of destinations) {
        const final = code === 250 ? relay === domainOf(recipient) : code !== 350;
        const report: Report = { endpoint: message.to, recipient, transID, relay, code, text, final };
        this.#events.emit("report", report);
        if (code === 350) this.#events.emit("delay", report);
        this.get(transID)?.report?.(report);
      }
      return true;
    }

    const transID = Number(
      root?.attributes.transID ?? message.options.find(({ name }) => name === REPLY)?.transID,
    );
    const expected = this.get(transID);
    if (expected?.reply && expected.from === message.from) {
      this.delete(transID);
      expected.reply(message);
      return true;
    }
    if (root?.name === "set") {
      const { owner, actor, actions, lastUpdate } = readAccessOperation(root) as AccessEntry;
      this.#events.emit("access", { owner, actor, actions, lastUpdate });
    }
    return root !== undefined;
  }
}
