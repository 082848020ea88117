/** Data for a topic's address (section 4.7 of the draft). A message is stored, answered and passed on, in that order. */

import type { Principal } from "../../../core/identity/tokens.ts";
import { OVER_AFTER_MS } from "../../../core/limits.ts";
import { all, type Context } from "../../../core/runtime/context.ts";
import { runsOf, sum } from "../../../core/values/lists.ts";
import { ApexError, statusOf } from "../../codec/error.ts";
import { parseOperation } from "../../codec/operations.ts";
import { checkTopicName, TRANSIENT, topicAddress } from "../../codec/topics.ts";
import { type Data, REQUEST } from "../../codec/types.ts";
import { element } from "../../codec/xml.ts";
import { handToFunction } from "../../handlers/topics.ts";
import type { Copy } from "../../relay/copy.ts";
import type { Placement } from "../../relay/placement.ts";
import { SEND_DATA } from "../access/policy.ts";
import { answerTo } from "../exchange.ts";
import { DELIVERED } from "../report/reports.ts";
import type { Intake, Route, Visit } from "../service.ts";
import { contentOf, roomIn, sizeOf } from "./content.ts";
import { broadcast, broadcastAndLookAgain, readIfSmall } from "./fan-out.ts";
import {
  appendAt,
  type Bundle,
  type Head,
  headAfter,
  headGiven,
  type LogEntry,
  lastOf,
  messagesOf,
  readLatest,
  readTail,
} from "./log.ts";
import { heldCopy, messagesNotice } from "./notices.ts";
import { ADMIN, readStanding, requireRight } from "./rights.ts";
import { ensureTimer, finish, markedPositions, redo } from "./settle.ts";
import { NoSuchTopic, readTopic, type Topic } from "./topic.ts";
import { awaitTurn, isContended } from "./turns.ts";

/** The answer to a publisher in another domain waits this long for it, as its message may have waited. */
const ANSWER_WAITS_MS = 24 * 60 * 60 * 1000;

interface Offer {
  readonly copy: Copy;
  readonly entry: LogEntry;
  readonly bytes: number;
  readonly isTransient: boolean;
  /** The transID under which its publisher wants to hear its position. */
  readonly request?: number;
}

/** The topic's reads begin at once, beside the relay's own. */
export function expectPublication(context: Context, originator: string, name: string): Intake {
  const began = context.clock.now();
  const reading = (async () => {
    checkTopicName(name);
    const work = [
      readStanding(context, name, originator),
      readLatest(context.table, name),
      ensureTimer(context, name),
    ] as const;
    await all<unknown>(work);
    return Promise.all(work);
  })();
  // The datagram may be refused before it gets here, and Lambda must not freeze these calls.
  const ignored = reading.catch(() => {});
  context.later.add(() => ignored);

  return async (copies, visit) => {
    const placements = new Map<Copy, Placement>();
    const refuse = (refused: readonly Copy[], error: unknown): void => {
      if (!(error instanceof ApexError)) throw error;
      for (const copy of refused) placements.set(copy, { is: "refused", status: statusOf(error) });
    };
    try {
      const [standing, latest] = await reading;
      const readMs = context.clock.now() - began;
      if (!standing.topic) throw new NoSuchTopic(name, 550);
      const actor = visit.principal?.kind === "admin" && !visit.socket ? ADMIN : originator;
      const topic = requireRight(context, name, standing, actor, SEND_DATA);
      const offers = copies.flatMap((copy) => {
        try {
          return offerOf(context, copy);
        } catch (error) {
          refuse([copy], error);
          return [];
        }
      });
      const head = await headGiven(context.table, topic, latest);
      const positions = await new Publication(context, visit, topic, head, readMs).run(offers);
      await answer(context, visit, offers, positions);
    } catch (error) {
      refuse(copies, error);
    }
    return copies.map((copy) => placements.get(copy) ?? { is: "ended", status: DELIVERED });
  };
}

function offerOf({ clock }: Context, copy: Copy): Offer {
  if (!copy.retry && clock.now() >= (copy.expiresAt ?? Infinity))
    throw new ApexError(550, "its deadline has passed");
  const data = parseOperation(copy.payload) as Data;
  const content = contentOf(data);
  const bytes = sizeOf(copy.originator, content);
  const room = roomIn(copy.recipient);
  if (bytes > room)
    throw new ApexError(
      554,
      `as delivered, the message would have ${bytes} bytes, past the limit of ${room}`,
    );
  return {
    ...{
      copy,
      bytes,
      entry: { ...content, id: copy.id, ...(copy.retry && !copy.relays && { repeated: true }) },
    },
    isTransient: data.options.some(({ name }) => name === TRANSIENT),
    request: data.options.find(({ name }) => name === REQUEST)?.transID,
  };
}

/** An answer that cannot go with the `ok` is stored before it, so that a publisher never waits for ever. */
async function answer(
  context: Context,
  visit: Visit,
  offers: readonly Offer[],
  positions: ReadonlyMap<string, number>,
): Promise<void> {
  const held = offers.flatMap(({ copy, request: transID }) => {
    if (transID === undefined) return [];
    const xml = element("reply", { code: 250, transID, position: positions.get(copy.id) });
    if (visit.answer) return answerTo(context, visit, copy, xml);
    return heldCopy(context, copy.recipient, copy.originator, xml, ANSWER_WAITS_MS);
  });
  await visit.route(context, held);
}

/** One publisher's messages, which came together, on their way into one topic. */
class Publication {
  readonly #context: Context;
  readonly #route: Route;
  readonly #topic: Topic;
  readonly #payer: Principal | undefined;
  /** By id: the position of each message that is known to be in the log. */
  readonly #positions = new Map<string, number>();
  #head: Head;
  /** How long the latest call to the table took. */
  #callMs: number;

  constructor(
    context: Context,
    { route, principal: payer }: Visit,
    topic: Topic,
    head: Head,
    callMs: number,
  ) {
    this.#context = context;
    this.#callMs = callMs;
    this.#route = route;
    this.#topic = topic;
    this.#head = head;
    this.#payer = payer;
  }

  async run(offers: readonly Offer[]): Promise<Map<string, number>> {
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
    return this.#positions;
  }

  /** An earlier try is either marked or lies behind the position that the record had before the marks were read. */
  async #findRepeats(repeats: readonly Offer[]): Promise<void> {
    if (repeats.length === 0) return;
    const ids = repeats.map(({ entry }) => entry.id);
    const { name, settled } = this.#topic;
    for (const [id, position] of await markedPositions(this.#context, name, ids))
      this.#positions.set(id, position);
    const unknown = ids.filter((id) => !this.#positions.has(id));
    if (unknown.length > 0 && settled < this.#head.position) await this.#catchUp(settled, unknown);
  }

  /** Reads the log behind `position`. A bundle there with any of `ids` is another try's, which may have died. */
  async #catchUp(position: number, ids: readonly string[]): Promise<void> {
    const wanted = new Set(ids);
    const tail = await readTail(this.#context, this.#topic, position);
    const end = Math.max(this.#head.position, ...tail.slice(-1).map(lastOf));
    if (position + sum(tail, ({ entries }) => entries.length) < end) await this.#confirmTopic();
    for (const bundle of tail) {
      this.#head = headAfter(bundle);
      if (!bundle.entries.some(({ id }) => wanted.has(id))) continue;
      this.#note(bundle);
      await redo(this.#context, this.#route, this.#topic, bundle);
    }
  }

  /** A log with holes may be in the course of its deletion, and then does not show whether another try was stored. */
  async #confirmTopic(): Promise<void> {
    const { name, incarnation } = this.#topic;
    if ((await readTopic(this.#context.table, name))?.incarnation !== incarnation)
      throw new NoSuchTopic(name, 550);
  }

  #note({ entries, first }: Bundle): void {
    for (const [index, { id }] of entries.entries()) this.#positions.set(id, first + index);
  }

  async #store(run: readonly [Offer, ...Offer[]]): Promise<void> {
    const [context, topic] = [this.#context, this.#topic];
    if (run.every(({ entry }) => this.#positions.has(entry.id))) return;
    const work = [this.#append(run), readIfSmall(context, topic)] as const;
    await all<unknown>(work);
    const [bundle, small] = await Promise.all(work);
    if (!bundle) return;
    context.metrics.count("Published", bundle.entries.length);
    const what = { topic, notice: messagesNotice(context, topic, messagesOf(bundle)), payer: this.#payer };
    const serving = broadcastAndLookAgain(context, this.#route, what, small);
    // A function gets each publisher's messages in order, so it must have these before the publisher may go on.
    const handing = handToFunction(context, topic, bundle, "first");
    this.#inBackground(all([serving, handing]).then(() => finish(context, topic, bundle)));
    await handing;
  }

  /** Gives nothing if all of the run has turned out to be in the log already. */
  async #append(run: readonly [Offer, ...Offer[]]): Promise<Bundle | undefined> {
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
      const bundle = await appendAt(this.#context, this.#topic, this.#head, draft);
      this.#callMs = clock.now() - began;
      if (bundle) {
        this.#head = headAfter(bundle);
        this.#note(bundle);
        return bundle;
      }
      isContested = true;
    }
    throw new Error("too many others are publishing to the topic");
  }

  async #passOn(run: readonly Offer[]): Promise<void> {
    const [context, topic] = [this.#context, this.#topic];
    const time = context.clock.now();
    const messages = run.map(({ entry, copy }) => ({ ...entry, publisher: copy.originator, time }));
    const what = { topic, notice: messagesNotice(context, topic, messages), payer: this.#payer };
    this.#inBackground(broadcast(context, this.#route, what, await readIfSmall(context, topic)));
  }

  /** The posts have begun, and the publisher's `ok` does not wait for a subscriber that is slow to take one. */
  #inBackground(work: Promise<unknown>): void {
    work.catch(() => {});
    this.#context.later.add(() => work);
  }
}
