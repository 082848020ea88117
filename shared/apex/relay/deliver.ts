/** Getting copies to one endpoint of this domain, in order (RFC 3340 section 4.4.4.1, step 5.3). */

import { patiently } from "../../core/connection/patience.ts";
import {
  ANY_TURN,
  alreadyHeld,
  bundlesOf,
  claimOnce,
  type Entry,
  type Held,
  hold,
  type LaneName,
  type Mailbox,
  type MailboxRecord,
  membersOf,
} from "../../core/mailbox/index.ts";
import { all } from "../../core/runtime/context.ts";
import { baseOf } from "../../core/values/address.ts";
import { digest } from "../../core/values/digest.ts";
import { runsOf } from "../../core/values/lists.ts";
import { speaksForRelay } from "../codec/reader-address.ts";
import type { Status } from "../codec/types.ts";
import { type Copy, isOwnService, payerOf, senderOf } from "./copy.ts";
import { entryId, socketTag } from "./delivery-id.ts";
import { indexMailbox } from "./endpoints.ts";
import { handlerFor } from "./handlers/addresses.ts";
import { noteSender } from "./handlers/away.ts";
import { noRoom, type Placement, UNDERWAY } from "./placement.ts";
import { ANSWER_WITHIN_MS, openOutcome } from "./reports/outcomes.ts";
import { type Addressed, postToSiblings } from "./siblings.ts";

type Run = readonly [Copy, ...Copy[]];

/** The pull that answers one message is an event, a read of its token, and a write and a read of the record. */
const PULL_CALLS = 5;

const NOT_ATTACHED: Status = { code: 550, text: "the recipient is not attached" };
const NOT_READING: Status = { code: 550, text: "the recipient is not keeping up" };

/** `known` is a recent reading of the endpoint's record. With `postLater`, held copies follow the caller's `ok`. */
export async function deliver(
  mailbox: Mailbox,
  known: MailboxRecord,
  copies: readonly Copy[],
  postLater: boolean,
): Promise<Placement[]> {
  const delivery = new Delivery(mailbox, known, postLater);
  const { batchEntries } = mailbox.context.settings.tuning;
  const fresh = await withoutStored(mailbox, copies);
  for (const alike of runsOf(fresh, (copy, [first]) => travelTogether(copy, first))) {
    const rest = [...alike];
    // Copies can be far larger together than what they were made from, as a topic's messages are for its function.
    const bodies = alike.map(({ id, payload }) => ({ id, body: payload }));
    for (const { length } of bundlesOf(bodies, batchEntries))
      await delivery.place(rest.splice(0, length) as [Copy, ...Copy[]]);
  }
  return copies.map((copy) => delivery.placements.get(copy) ?? UNDERWAY);
}

/** Whether two copies may share an SQS message or a post. */
function travelTogether(copy: Copy, first: Copy): boolean {
  // SQS knows the second of two rival reports for a repeat only if each comes alone.
  if (copy.hasRival || first.hasRival) return false;
  return (["held", "lane", "expiresAt", "retry", "originator"] as const).every(
    (field) => copy[field] === first[field],
  );
}

/** An outcome has to be opened before its copy can be seen, and an inline entry can be seen at once. */
function mayGoInline({ held, lane, asks }: Copy): boolean {
  return held && lane === "main" && !asks;
}

/** Places one run of copies after another, and remembers what the later ones must not get ahead of. */
class Delivery {
  /** What became of each copy that is not under way. */
  readonly placements = new Map<Copy, Placement>();
  readonly #mailbox: Mailbox;
  readonly #postLater: boolean;
  #record: MailboxRecord;
  /** By lane and originator: why held data was refused. */
  readonly #refusals = new Map<string, Exclude<Held["result"], "held">>();

  constructor(mailbox: Mailbox, record: MailboxRecord, postLater: boolean) {
    this.#mailbox = mailbox;
    this.#record = record;
    this.#postLater = postLater;
  }

  async place(run: Run): Promise<void> {
    const { held, relays } = run[0];
    // What is refused may be sent again, so nothing held gets ahead of it. A relay promises that for all data.
    const refusal = this.#refusals.get(flowOf(run[0]));
    if (refusal && (held || relays)) return this.#refuse(run, refusal);
    if (held) return this.#placeHeld(run);
    const [first, ...others] = await claimTries(this.#mailbox, run);
    if (first) await this.#placeLive([first, ...others]);
  }

  async #placeHeld(run: Run): Promise<void> {
    const { result, count } = await this.#store(run);
    if (result === "held") return;
    this.#refusals.set(flowOf(run[0]), result);
    this.#refuse(run.slice(count), result);
  }

  /** Live data joins the main lane while held data is still being handed out, or it would overtake. */
  async #placeLive(run: Run): Promise<void> {
    const { reader, main } = this.#record;
    const { mailboxMessages, mailboxBytes } = this.#mailbox.context.settings;
    if (!this.#isForFunction(run[0])) {
      if (!reader) return this.#end(run, NOT_ATTACHED);
      if (reader.mode === "pull" && run[0].lane === "priority") return this.#end(run, NOT_ATTACHED);
      if (reader.mode === "push" && (run[0].lane === "priority" || !main.behind)) return this.#post(run);
    }
    const { count, bytes } = this.#record[run[0].lane];
    // Live data has a limit of its own, as large as held data's, so that a full mailbox does not stop it.
    if (count >= 2 * mailboxMessages || bytes >= 2 * mailboxBytes) return this.#end(run, NOT_READING);
    await this.#store(run);
  }

  /** A function has to be launched first, so live data waits for it. It has no use for what services send. */
  #isForFunction({ originator, recipient }: Copy): boolean {
    return !speaksForRelay(originator) && handlerFor(this.#mailbox.context.settings, recipient) !== undefined;
  }

  async #store(run: Run): Promise<Held> {
    const { context, id } = this.#mailbox;
    const { originator, recipient, held, lane, retry, relays, byFunction } = run[0];
    const sender = senderOf(run[0]);
    const isWaiting = !held && this.#isForFunction(run[0]);
    const turn = held ? undefined : isWaiting ? ANY_TURN : this.#record.main.turn;
    const latest = isWaiting ? context.clock.now() + ANSWER_WITHIN_MS : undefined;
    const entries = run.map(
      (copy): Entry => ({
        id: entryIdOf(copy),
        body: copy.payload,
        sender,
        since: copy.since,
        expiresAt: copy.expiresAt ?? latest,
        turn,
      }),
    );
    const isFree = !held || isOwnService(context.settings, originator);
    const noting = all<unknown>([
      !this.#record.generation && indexMailbox(context, recipient),
      held && lane === "main" && noteSender(context, baseOf(originator)),
    ]).catch((error) => context.log.warn("a mailbox's index could not be written", { error }));
    const stored = await hold({ ...this.#mailbox, lane }, this.#record, {
      name: recipient,
      entries,
      payer: isFree ? undefined : byFunction ? baseOf(recipient) : payerOf(run[0]),
      account: byFunction ? "replies" : "sent",
      overQuota: isFree,
      retry: held && retry,
      remember: held && retry !== undefined ? (relays ? "each" : "last") : undefined,
      inline: mayGoInline(run[0]),
      postLater: this.#postLater,
      async prepare(generation, count) {
        await all(run.slice(0, count).map((copy) => openOutcome(context, id, copy, { generation })));
      },
    }).finally(() => noting);
    this.#record = stored.record;
    // A function's pulls are free, so the sender pays for them. A socket that is attached reads in its place.
    if (handlerFor(context.settings, recipient) && !stored.record.reader?.api)
      context.meter?.add(PULL_CALLS * stored.count);
    return stored;
  }

  async #post(run: Run): Promise<void> {
    const { context, id: mailbox, outlet } = this.#mailbox;
    const connections = membersOf(this.#record).map(({ connection }) => connection);
    await all(run.map((copy) => openOutcome(context, mailbox, copy, { connections })));

    // One socket may be attached as several of a datagram's recipients, and must be able to tell their copies apart.
    const suffix = digest(mailbox).slice(0, 8);
    const deliveries = run.map(
      ({ id: copy, asks, payload: body, since, expiresAt, isNotice }): Addressed => ({
        body,
        since,
        expiresAt,
        isNotice,
        idFor: ({ connection }) =>
          asks
            ? { kind: "watched", mailbox, copy }
            : {
                kind: "plain",
                socket: socketTag(connection),
                copy: copy + suffix,
                mark: isNotice ? "notice" : undefined,
              },
      }),
    );
    const { sent, result } = await postToSiblings(
      { ...this.#mailbox, lane: run[0].lane },
      this.#record,
      deliveries,
      patiently,
    );
    context.log.debug("posted", { mailbox, ids: run.map(({ id }) => id), sent, result });
    // These need no answer, so their post is all that can be counted.
    context.metrics.count(
      "Delivered",
      run.slice(0, sent).filter((copy) => !copy.asks && !copy.isNotice).length,
    );
    if (result === "gone") await outlet.lost(this.#mailbox, this.#record);
    this.#end(run.slice(sent), result === "gone" ? NOT_ATTACHED : NOT_READING, true);
  }

  #end(copies: readonly Copy[], status: Status, watched = false): void {
    for (const copy of copies) this.placements.set(copy, { is: "ended", status, watched });
  }

  #refuse(copies: readonly Copy[], cause: Exclude<Held["result"], "held">): void {
    const { settings } = this.#mailbox.context;
    for (const copy of copies) {
      const why = cause === "over-allowance" && copy.byFunction ? "over-replies" : cause;
      this.placements.set(copy, { is: "refused", status: noRoom(settings, copy.recipient, why) });
    }
  }
}

function flowOf({ lane, originator }: { lane: LaneName; originator: string }): string {
  return `${lane} ${originator}`;
}

/** A repeat must get the same id, though its reportAfter may have run out and left it nothing to ask. */
function entryIdOf({ id, asks, since, originator }: Copy): string {
  return entryId(id, asks !== undefined || (since !== undefined && !speaksForRelay(originator)));
}

async function withoutStored(mailbox: Mailbox, copies: readonly Copy[]): Promise<Copy[]> {
  const stored = await alreadyHeld(mailbox, copies.filter(({ held, retry }) => held && retry).map(entryIdOf));
  return copies.filter((copy) => !(copy.held && stored.has(entryIdOf(copy))));
}

/** Uses up the one try of each live copy that may be repeated, and gives those that had not had it. */
async function claimTries({ context, id }: Mailbox, run: readonly Copy[]): Promise<Copy[]> {
  const isNew = await all(run.map((copy) => copy.retry === undefined || claimOnce(context, id, copy.id)));
  return run.filter((_, index) => isNew[index]);
}
