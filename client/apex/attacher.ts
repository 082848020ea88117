/**
 * Attaches and detaches endpoints. The gateway keeps no order between messages, so the attaches and terminates
 * of one address go one at a time, in the order of the application's calls.
 */

import { errorOf } from "../../shared/apex/codec/error.ts";
import { formatOperation } from "../../shared/apex/codec/operations.ts";
import { internalOption, sharedOption } from "../../shared/apex/codec/options.ts";
import type { Operation, Option, Status } from "../../shared/apex/codec/types.ts";
import type { Line } from "../line.ts";
import { kindOf } from "../retry.ts";
import type { Channel } from "./channel.ts";

export const OK: Status = { code: 250, text: "" };

/** An attachment that the application has asked for. */
export interface WantedAttachment {
  readonly address: string;
  readonly transID: number;
  readonly shared: boolean;
  /** It becomes false once an attach has succeeded, so that a reconnection evicts nobody. */
  override: boolean;
  /** False once the application has let go. */
  isWanted: boolean;
  /** The number of the socket on which the relay may be holding it. */
  heldOn?: number;
  /** For how many milliseconds it has been waiting for a report or a reply. */
  waitedFor(): number;
  answered(answer: Status): void;
}

export class Attacher {
  readonly #line: Line;
  readonly #channel: Channel;
  /** By address, a promise that resolves when its latest attach or terminate has finished. */
  readonly #latestSteps = new Map<string, Promise<void>>();
  /** Attachments that were given up while offline. The relay may go on holding them for the lost socket for minutes. */
  readonly #leftovers = new Set<WantedAttachment>();
  #serial = 0;

  constructor(line: Line, channel: Channel) {
    this.#line = line;
    this.#channel = channel;
  }

  /** Whether it was attached on the present socket, so that data for its address is meant for it. */
  isCurrent(wanted: WantedAttachment): boolean {
    return wanted.heldOn === this.#line.socketNumber;
  }

  /** If the socket is lost first, `restore` tries again on the next. */
  attach(wanted: WantedAttachment): Promise<void> {
    return this.#afterEarlierSteps(wanted, async () => {
      if (!wanted.isWanted || this.isCurrent(wanted)) return;
      const options = [
        ...(wanted.override ? [internalOption("attachOverride")] : []),
        ...(wanted.shared ? [sharedOption(wanted.waitedFor())] : []),
      ];
      const answer = await this.#sendAttach(wanted, options);
      if (answer?.code === OK.code) wanted.override = false;
      if (answer) wanted.answered(answer);
    });
  }

  release(wanted: WantedAttachment): Promise<void> {
    return this.#afterEarlierSteps(wanted, async () => {
      // Only the socket that holds an endpoint can end the attachment, so it is first taken over from the old one.
      if (wanted.heldOn !== undefined && !this.isCurrent(wanted))
        await this.#sendAttach(wanted, wanted.shared ? [sharedOption()] : []);
      if (wanted.heldOn === undefined) return;
      if (!this.isCurrent(wanted) || !(await this.terminate(wanted.transID))) this.#leftovers.add(wanted);
    });
  }

  /** Brings a new socket into line with what the application has asked for. */
  async restore(all: readonly WantedAttachment[]): Promise<void> {
    const leftovers = [...this.#leftovers];
    this.#leftovers.clear();
    for (const wanted of leftovers) this.release(wanted);
    await Promise.all(all.map((wanted) => this.attach(wanted)));
  }

  /** Zero ends all that this socket holds. */
  terminate(transID: number): Promise<Status | undefined> {
    return this.#ask({ type: "terminate", transID, ...OK });
  }

  async #sendAttach(wanted: WantedAttachment, options: Option[]): Promise<Status | undefined> {
    if (!this.#line.isUp) return undefined;
    wanted.heldOn = this.#line.socketNumber;
    const answer = await this.#ask({
      type: "attach",
      endpoint: wanted.address,
      transID: wanted.transID,
      options,
    });
    if (answer && answer.code !== OK.code) wanted.heldOn = undefined;
    return answer;
  }

  /** Gives nothing if the socket was lost. If the outcome is in doubt, the socket is replaced so that all is asked anew. */
  async #ask(operation: Operation): Promise<Status | undefined> {
    const request = { id: `c.${++this.#serial}`, payload: formatOperation(operation) };
    const [answer] = await this.#channel.ask([request], true);
    if (!answer || kindOf(errorOf(answer)) !== "in-doubt") return answer;
    this.#line.restart(answer.text);
    return undefined;
  }

  #afterEarlierSteps({ address }: WantedAttachment, step: () => Promise<void>): Promise<void> {
    const finished = (this.#latestSteps.get(address)?.then(step) ?? step()).finally(() => {
      if (this.#latestSteps.get(address) === finished) this.#latestSteps.delete(address);
    });
    this.#latestSteps.set(address, finished);
    return finished;
  }
}
