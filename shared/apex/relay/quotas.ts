/** Refuses a datagram whole where a mailbox is seen to be full, before any recipient has got it. */

import { type Budget, overdraft, reportBudget, spend } from "../../core/identity/budgets.ts";
import type { Principal } from "../../core/identity/tokens.ts";
import {
  hasRoom,
  type Load,
  type Mailbox,
  NO_LOAD,
  plus,
  reclaim,
  senderTag,
} from "../../core/mailbox/index.ts";
import { digest } from "../../core/values/digest.ts";
import { sum } from "../../core/values/lists.ts";
import { byteLength } from "../../core/values/text.ts";
import { ApexError, refusal } from "../codec/error.ts";
import { type Copy, senderOf } from "./copy.ts";
import type { Directory } from "./directory.ts";
import { noRoom, type Placement } from "./placement.ts";
import { mostReports, reportServiceOf } from "./reports/reports.ts";
import { obstacleTo } from "./route.ts";
import type { ApexContext } from "./service.ts";

function flowOf({ originator, recipient, lane }: Copy): string {
  return digest(originator, recipient, lane);
}

/**
 * A sender whose socket is lost before the answers come repeats all that has a key. What was refused may then be
 * accepted, so nothing with a key may get ahead of it now. A relay promises that for live data too.
 */
function isRepeatable({ retry, held, relays }: Copy): boolean {
  return retry !== undefined && (held || Boolean(relays));
}

function placeOf({ id, lane }: Mailbox): string {
  return `${id} ${lane}`;
}

/** The quotas as one WebSocket message meets them. */
export class Quotas {
  readonly #context: ApexContext;
  readonly #directory: Directory;
  /** By mailbox and lane: what the message has brought so far. */
  #admitted = new Map<string, Load>();
  readonly #reclaimed = new Set<string>();
  readonly #reportBudget: Budget;
  /** The reports that the message has asked for so far. */
  #reports = 0;
  readonly #stalled: Set<string>;

  constructor(context: ApexContext, directory: Directory, principal: Principal, stalled: Set<string>) {
    this.#context = context;
    this.#directory = directory;
    this.#reportBudget = reportBudget(context.settings, principal);
    this.#stalled = stalled;
  }

  /** Throws an `ApexError` to refuse the datagram that these are the copies of. */
  async admit(copies: readonly Copy[]): Promise<void> {
    const repeatable = copies.filter(isRepeatable);
    const reports = sum(copies, mostReports);
    try {
      const behind = repeatable.find((copy) => this.#stalled.has(flowOf(copy)));
      if (behind)
        throw refusal("busy", `earlier data for ${behind.recipient} was refused, and this must not pass it`);
      if (reports > 0) this.#requireReports(reports);
      await this.#admitHeld(copies.filter(({ held }) => held));
    } catch (error) {
      if (error instanceof ApexError) for (const copy of repeatable) this.#stalled.add(flowOf(copy));
      throw error;
    }
    this.#reports += reports;
  }

  /** Takes note of what became of all that was admitted. */
  note(placements: ReadonlyMap<Copy, Placement>): void {
    for (const [copy, { is }] of placements)
      if (is === "refused" && copy.held) this.#stalled.add(flowOf(copy));
    if (this.#reports > 0)
      this.#context.later.add(() => spend(this.#context, this.#reportBudget, this.#reports));
  }

  /** Each report has an outcome and perhaps timers behind it, which outlast the request. */
  #requireReports(count: number): void {
    if (overdraft(this.#context, this.#reportBudget, this.#reports + count) === 0) return;
    throw refusal("busy", `the sender is past its limit of ${this.#reportBudget.size} reports an hour`);
  }

  async #admitHeld(copies: readonly Copy[]): Promise<void> {
    const { domain } = this.#context.settings;
    const admitted = new Map(this.#admitted);
    for (const copy of copies) {
      const mailbox = this.#directory.mailboxFor(copy.recipient, copy.lane);
      // A repeat may be stored already, which only `hold` finds out. A denied sender learns nothing.
      if (!mailbox || copy.retry || obstacleTo(this.#context, copy, this.#directory)) continue;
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
    if (own) {
      const load = plus(admitted.get(placeOf(own)) ?? NO_LOAD, { count: sum(copies, mostReports), bytes: 0 });
      if (!(await this.#hasRoom(own, senderTag(reportServiceOf(domain)), load)))
        throw this.#full(originator, ", so it cannot take the reports asked for");
      admitted.set(placeOf(own), load);
    }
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
