/** Refuses a datagram whole where a mailbox is seen to be full, before any recipient has got it. */

import type { Mailbox } from "../../core/mailbox/mailbox.ts";
import { hasRoom, NO_LOAD, plus, senderTag } from "../../core/mailbox/quota.ts";
import type { Load } from "../../core/mailbox/record.ts";
import { reclaim } from "../../core/mailbox/writing/hold.ts";
import type { Context } from "../../core/runtime/context.ts";
import { byteLength } from "../../core/values/text.ts";
import { ApexError } from "../codec/error.ts";
import { reportServiceOf } from "../services/report/reports.ts";
import { type Copy, senderOf } from "./copy.ts";
import type { Directory } from "./directory.ts";
import { noRoom } from "./placement.ts";
import { obstacleTo } from "./route.ts";

function flowOf({ originator, recipient, lane }: Copy): string {
  return `${originator}\n${recipient}\n${lane}`;
}

function placeOf({ id, lane }: Mailbox): string {
  return `${id} ${lane}`;
}

/** The quotas as one WebSocket message meets them. */
export class Quotas {
  readonly #context: Context;
  readonly #directory: Directory;
  /** By mailbox and lane: what the message has brought so far. */
  #admitted = new Map<string, Load>();
  readonly #reclaimed = new Set<string>();
  readonly #refused = new Map<string, ApexError>();

  constructor(context: Context, directory: Directory) {
    this.#context = context;
    this.#directory = directory;
  }

  /**
   * A sender whose socket is lost before the answers come repeats all that has a key. What was refused may then
   * be accepted, so nothing with a key may get ahead of it now.
   */
  async admit(copies: readonly Copy[]): Promise<void> {
    const held = copies.filter((copy) => copy.held);
    const repeatable = held.filter(({ retry }) => retry !== undefined);
    try {
      const [earlier] = repeatable.flatMap((copy) => this.#refused.get(flowOf(copy)) ?? []);
      if (earlier) throw earlier;
      await this.#admitHeld(held);
    } catch (error) {
      if (error instanceof ApexError) for (const copy of repeatable) this.#refused.set(flowOf(copy), error);
      throw error;
    }
  }

  async #admitHeld(copies: readonly Copy[]): Promise<void> {
    const { domain } = this.#context.settings;
    const admitted = new Map(this.#admitted);
    for (const copy of copies) {
      const mailbox = this.#directory.mailboxFor(copy.recipient, copy.lane);
      // A repeat may be stored already, which only `hold` finds out. A denied sender learns nothing.
      if (!mailbox || copy.retry || obstacleTo(copy, this.#directory, domain)) continue;
      const load = plus(admitted.get(placeOf(mailbox)) ?? NO_LOAD, {
        count: 1,
        bytes: byteLength(copy.payload),
      });
      if (!(await this.#hasRoom(mailbox, senderOf(copy), load))) throw this.#full(copy.recipient);
      admitted.set(placeOf(mailbox), load);
    }
    // Reports are never refused, so this is where they are bounded.
    const { originator } = copies.find(({ asks }) => asks) ?? {};
    const own = originator && this.#directory.mailboxFor(originator, "priority");
    if (own && !(await this.#hasRoom(own, senderTag(reportServiceOf(domain)), { count: 1, bytes: 0 })))
      throw this.#full(originator, ", so it cannot take the reports asked for");
    this.#admitted = admitted;
  }

  async #hasRoom(mailbox: Mailbox, sender: string, load: Load): Promise<boolean> {
    const { settings } = this.#context;
    const record = await this.#directory.recordOf(mailbox);
    if (hasRoom(settings, record, mailbox.lane, sender, load)) return true;
    if (this.#reclaimed.has(placeOf(mailbox))) return false;
    this.#reclaimed.add(placeOf(mailbox));
    const after = await reclaim(mailbox, record);
    if (after !== record) this.#directory.refresh(mailbox);
    return hasRoom(settings, after, mailbox.lane, sender, load);
  }

  #full(owner: string, consequence = ""): ApexError {
    const { code, text } = noRoom(this.#context.settings, owner);
    return new ApexError(code, text + consequence);
  }
}
