/** Putting one publisher's messages into a topic. Each is stored, answered and passed on, in that order. */

import { OVER_AFTER_MS } from "../../../core/limits.ts";
import { all, allOf } from "../../../core/runtime/context.ts";
import { runsOf, sum } from "../../../core/values/lists.ts";
import { ApexError } from "../../codec/error.ts";
import { parseOperation } from "../../codec/operations.ts";
import { TRANSIENT, topicAddress } from "../../codec/topics.ts";
import { type Data, REQUEST } from "../../codec/types.ts";
import type { Copy } from "../../relay/copy.ts";
import type { ApexContext } from "../../relay/service.ts";
import { ensureTimer, finish, markedPositions, redo } from "./completion.ts";
import { contentOf, requireDeliverable, roomIn, sizeOf } from "./content.ts";
import { broadcast, broadcastAndLookAgain, readIfSmall } from "./fan-out.ts";
import { handToFunction } from "./handler.ts";
import {
  appendAt,
  type Head,
  headAfter,
  type LogBlock,
  type LogEntry,
  lastOf,
  messagesOf,
  readTail,
} from "./log.ts";
import { messagesNotice } from "./notices.ts";
import { chargeStorage, type StorageAccount } from "./storage.ts";
import { NoSuchTopic, readTopic, type Topic } from "./topic.ts";
import { awaitTurn, isContended } from "./turns.ts";

export interface Offer {
  readonly copy: Copy;
  readonly entry: LogEntry;
  readonly bytes: number;
  readonly isTransient: boolean;
  /** The transID under which its publisher wants to hear its position. */
  readonly request?: number;
}

export function offerOf({ clock }: ApexContext, copy: Copy): Offer {
  if (!copy.retry && clock.now() >= (copy.expiresAt ?? Infinity))
    throw new ApexError(550, "its deadline has passed");
  const data = parseOperation(copy.payload) as Data;
  const content = contentOf(data);
  const bytes = sizeOf(copy.originator, content);
  requireDeliverable(copy.recipient, copy.originator, content);
  return {
    copy,
    bytes,
    entry: { ...content, id: copy.id, ...(copy.retry && !copy.relays && { repeated: true }) },
    isTransient: data.options.some(({ name }) => name === TRANSIENT),
    request: data.options.find(({ name }) => name === REQUEST)?.transID,
  };
}

/** What has become of a publication's stored messages, by their ids. */
export interface Outcome {
  readonly positions: ReadonlyMap<string, number>;
  /** Why those without a position have none. */
  readonly refusal?: ApexError;
}

/** One publisher's messages, which came together, on their way into one topic. */
export class Publication {
  readonly #context: ApexContext;
  readonly #topic: Topic;
  readonly #account: StorageAccount | undefined;
  /** Once one message has been refused, none is stored behind it. */
  #refusal: ApexError | undefined;
  /** By id: the position of each message that is known to be in the log. */
  readonly #positions = new Map<string, number>();
  #head: Head;
  /** How long the latest call to the table took. */
  #callMs: number;

  constructor(context: ApexContext, topic: Topic, head: Head, callMs: number, account?: StorageAccount) {
    this.#account = account;
    this.#context = context;
    this.#callMs = callMs;
    this.#topic = topic;
    this.#head = head;
  }

  async run(offers: readonly Offer[]): Promise<Outcome> {
    const { settings, clock } = this.#context;
    const room = roomIn(topicAddress(this.#topic.name, settings.domain));
    // A slow first try may have been overtaken by its own repeat, if any repeat has been stored while it can have run.
    const mayBeOvertaken = (this.#head.repeatedAt ?? 0) > clock.now() - OVER_AFTER_MS;
    const isInDoubt = ({ retry }: Copy): boolean => retry === true || (retry === false && mayBeOvertaken);
    await this.#findRepeats(offers.filter(({ copy, isTransient }) => isInDoubt(copy) && !isTransient));
    const runs = runsOf(
      offers,
      (offer, run) =>
        offer.isTransient === run[0].isTransient &&
        run.length < settings.tuning.batchEntries &&
        sum(run, ({ bytes }) => bytes) + offer.bytes <= room,
    );
    for (const run of runs) await (run[0].isTransient ? this.#passOn(run) : this.#store(run));
    return { positions: this.#positions, refusal: this.#refusal };
  }

  /** An earlier try is either marked or lies behind the position that the record had before the marks were read. */
  async #findRepeats(repeats: readonly Offer[]): Promise<void> {
    if (repeats.length === 0) return;
    const ids = repeats.map(({ entry }) => entry.id);
    const { settled } = this.#topic;
    for (const [id, position] of await markedPositions(this.#context, this.#topic, ids))
      this.#positions.set(id, position);
    const unknown = ids.filter((id) => !this.#positions.has(id));
    if (unknown.length > 0 && settled < this.#head.position) await this.#catchUp(settled, unknown);
  }

  /** Reads the log behind `position`. A block there with any of `ids` is another try's, which may have died. */
  async #catchUp(position: number, ids: readonly string[]): Promise<void> {
    const wanted = new Set(ids);
    const tail = await readTail(this.#context, this.#topic, position);
    const end = Math.max(this.#head.position, ...tail.slice(-1).map(lastOf));
    if (position + sum(tail, ({ entries }) => entries.length) < end) await this.#confirmTopic();
    for (const block of tail) {
      this.#head = headAfter(block);
      if (!block.entries.some(({ id }) => wanted.has(id))) continue;
      this.#note(block);
      await redo(this.#context, this.#topic, block);
    }
  }

  /** A log with holes may be in the course of its deletion, and then does not show whether another try was stored. */
  async #confirmTopic(): Promise<void> {
    const { name, incarnation } = this.#topic;
    if ((await readTopic(this.#context.table, name))?.incarnation !== incarnation)
      throw new NoSuchTopic(name, 550);
  }

  #note({ entries, first }: LogBlock): void {
    for (const [index, { id }] of entries.entries()) this.#positions.set(id, first + index);
  }

  async #store(run: readonly [Offer, ...Offer[]]): Promise<void> {
    const [context, topic] = [this.#context, this.#topic];
    const unstored = run.filter(({ entry }) => !this.#positions.has(entry.id));
    if (unstored.length === 0 || this.#refusal) return;
    const size = sum(unstored, ({ bytes }) => bytes);
    [this.#refusal] = await allOf(
      this.#account && chargeStorage(context, this.#account, topic, size),
      ensureTimer(context, topic.name),
    );
    if (this.#refusal) return;
    const [block, small] = await allOf(this.#append(run), readIfSmall(context, topic));
    if (!block) return;
    context.metrics.count("Published", block.entries.length);
    const what = { topic, notice: messagesNotice(context, topic, messagesOf(block)) };
    const serving = broadcastAndLookAgain(context, what, small);
    // A function gets each publisher's messages in order, so it must have these before the publisher may go on.
    const handing = handToFunction(context, topic, block, "first");
    this.#inBackground(all([serving, handing]).then(() => finish(context, topic, block)));
    await handing;
  }

  /** Gives nothing if all of the run has turned out to be in the log already. */
  async #append(run: readonly [Offer, ...Offer[]]): Promise<LogBlock | undefined> {
    const { clock, workUntil } = this.#context;
    const { originator: publisher, relays } = run[0].copy;
    const ids = run.map(({ entry }) => entry.id);
    let isContested = isContended(this.#context, this.#topic);
    while (clock.now() < workUntil) {
      if (isContested) {
        await awaitTurn(this.#context, this.#topic, this.#callMs);
        await this.#catchUp(this.#head.position, ids);
      }
      const unstored = run.filter(({ entry }) => !this.#positions.has(entry.id));
      const entries = [...new Map(unstored.map(({ entry }) => [entry.id, entry])).values()];
      if (entries.length === 0) return undefined;
      const draft = { publisher, entries, relayed: relays ? true : undefined };
      const began = clock.now();
      const block = await appendAt(this.#context, this.#topic, this.#head, draft);
      this.#callMs = clock.now() - began;
      if (block) {
        this.#head = headAfter(block);
        this.#note(block);
        return block;
      }
      isContested = true;
    }
    throw new Error("too many others are publishing to the topic");
  }

  async #passOn(run: readonly Offer[]): Promise<void> {
    const [context, topic] = [this.#context, this.#topic];
    const time = context.clock.now();
    const messages = run.map(({ entry, copy }) => ({ ...entry, publisher: copy.originator, time }));
    const what = { topic, notice: messagesNotice(context, topic, messages) };
    this.#inBackground(broadcast(context, what, await readIfSmall(context, topic)));
  }

  /** The posts have begun, and the publisher's `ok` does not wait for a subscriber that is slow to take one. */
  #inBackground(work: Promise<unknown>): void {
    work.catch(() => {});
    this.#context.later.add(() => work);
  }
}
