/**
 * Finding a notice's subscribers. The publisher's own invocation serves a small topic. A larger one is cut into
 * ranges of keys, each for an invocation of the fan-out function, so that Lambda does the scaling.
 */

import { callBudget, spend } from "../../../core/identity/budgets.ts";
import type { Principal } from "../../../core/identity/tokens.ts";
import { all } from "../../../core/runtime/context.ts";
import type { Page } from "../../../core/table.ts";
import type { ApexContext } from "../../relay/service.ts";
import { type Notice, sendNotice } from "./notices.ts";
import {
  isActive,
  REMOTE,
  type Recipient,
  readSubscriptions,
  type Subscription,
  subscribersPartition,
} from "./subscribers.ts";
import type { TopicRef } from "./topic.ts";

const KEY_DIGITS = 12;
const KEY_SPACE = 16 ** KEY_DIGITS;
/** A range is meant to fill this much of a page, so that few turn out to need another. */
const FILL = 0.8;
const MOST_RANGES = 60;
/** The fan-out function's posts count against their publisher's rate, this many as one call. */
const POSTS_PER_CALL = 10;

export interface Broadcast {
  readonly topic: TopicRef;
  readonly notice: Notice;
  /** Who has caused it. */
  readonly payer?: Principal;
}

/** The keys behind `after`, up to and with `until`. The range that has no end includes other domains' subscribers. */
interface KeyRange {
  readonly after?: string;
  readonly until?: string;
}

/** The event of the fan-out function. */
export type FanOutJob =
  | (Broadcast & KeyRange & { readonly type: "range" })
  | { readonly type: "listed"; readonly notice: Notice; readonly recipients: readonly Recipient[] };

/** The most subscribers that an invocation serves besides its other work. */
export function smallSize({ settings }: ApexContext): number {
  return Math.ceil(settings.tuning.pageItems / 2);
}

/** All of a small topic's subscriptions, or nothing if it is a large one. */
export async function readIfSmall(
  context: ApexContext,
  { name }: TopicRef,
): Promise<Subscription[] | undefined> {
  const range = { pk: subscribersPartition(name), limit: smallSize(context) + 1 };
  const { items, after } = await context.table.query<Subscription>(range);
  return after === undefined ? items : undefined;
}

function audienceIn(
  { clock }: ApexContext,
  { topic, notice }: Broadcast,
  found: readonly Subscription[],
): Subscription[] {
  const now = clock.now();
  return found.filter((each) => isActive(each, topic, now) && (notice.name !== "roster" || each.roster));
}

/** `small` is what `readIfSmall` gave. Gives those whom it has served itself. */
export async function broadcast(
  context: ApexContext,
  what: Broadcast,
  small: readonly Subscription[] | undefined,
): Promise<Subscription[]> {
  const audience = audienceIn(context, what, small ?? []);
  if (small) await sendNotice(context, what.notice, audience);
  else await context.launcher.fanOut({ ...what, type: "range" } satisfies FanOutJob);
  return audience;
}

/**
 * For a message whose subscribers were read while it was being stored. One who came in between found it neither
 * in the log nor on the socket, so they are read once more.
 */
export async function broadcastAndLookAgain(
  context: ApexContext,
  what: Broadcast,
  small: readonly Subscription[] | undefined,
): Promise<void> {
  const serving = broadcast(context, what, small);
  const early = new Set(audienceIn(context, what, small ?? []).map(({ sk }) => sk));
  const lookAgain = async (): Promise<unknown> => {
    const latecomers = (await readIfSmall(context, what.topic))?.filter(({ sk }) => !early.has(sk));
    return broadcast(context, what, latecomers);
  };
  await all([serving, small && lookAgain()]);
}

export async function serveShare(context: ApexContext, job: FanOutJob): Promise<void> {
  if (job.type === "listed") return sendNotice(context, job.notice, job.recipients);
  const { table, launcher, settings } = context;
  const { topic, notice, payer, after, until } = job;
  const page = await table.query<Subscription>({
    pk: subscribersPartition(topic.name),
    after,
    limit: settings.tuning.pageItems,
  });
  const local = page.items.filter(({ sk }) => sk < REMOTE && (until === undefined || sk <= until));
  const isFinished = page.after === undefined || local.length < page.items.length;
  const serve = async (): Promise<void> => {
    const hasRemote = isFinished && until === undefined && local.length < page.items.length;
    const remote = hasRemote ? await readSubscriptions(context, topic.name, REMOTE) : [];
    const audience = audienceIn(context, job, [...local, ...remote]);
    await sendNotice(context, notice, audience);
    if (payer) await spend(context, callBudget(settings, payer), audience.length / POSTS_PER_CALL);
  };
  const rest = isFinished ? [] : split(job, page);
  await all([...rest.map((range) => launcher.fanOut({ ...job, ...range } satisfies FanOutJob)), serve()]);
}

/** Cuts what is left of a range into ranges of about a page each, judging by how far its first page has come. */
function split({ after, until }: KeyRange, { after: reached = "" }: Page<unknown>): KeyRange[] {
  const numberOf = (key: string): number => Number.parseInt(key.slice(0, KEY_DIGITS), 16);
  const [start, from, end] = [numberOf(after ?? "0"), numberOf(reached), until ? numberOf(until) : KEY_SPACE];
  const count = Math.min(MOST_RANGES, Math.ceil((end - from) / (Math.max(1, from - start) * FILL)));
  const cuts = Array.from({ length: Math.max(0, count - 1) }, (_, index) => {
    const cut = Math.ceil(from + ((end - from) * (index + 1)) / count);
    return Math.min(cut, KEY_SPACE - 1)
      .toString(16)
      .padStart(KEY_DIGITS, "0");
  });
  return [reached, ...cuts].map((each, index) => ({ after: each, until: cuts[index] ?? until }));
}
