/**
 * Getting a notice to all of a subject's subscribers. The invocation that has the notice serves a small audience. A
 * larger one is cut into ranges of keys, each for an invocation of the fan-out function, so that Lambda does the scaling.
 */

import { callBudget, type Payer, readOverdraft } from "../identity/budgets.ts";
import type { Ports } from "../ports.ts";
import { all } from "../runtime/context.ts";
import { readSubscriptions, type Subscription, unexpired } from "./subscriptions.ts";

/** Subscriptions whose keys go on with this behind the prefix are served together, by the last range. */
export const UNSPLIT = "~";

/** How many characters of a key are used to cut ranges. */
const KEY_DIGITS = 8;
/** A range is meant to fill this much of a page, so that few turn out to need another. */
const FILL = 0.8;
const MOST_RANGES = 60;

/** Where a subject's subscriptions are. Their keys are digests, so that a range of keys is a fair share of the posts. */
export interface Audience {
  readonly pk: string;
  readonly prefix?: string;
  /** The characters that the digests are written in, in the order in which they sort. */
  readonly alphabet: string;
}

/** The keys behind `after`, up to and including `until`. */
export interface KeyRange {
  readonly after?: string;
  readonly until?: string;
}

/** An event for the fan-out function, whose work counts against the rate of whoever has caused it. */
export interface Charged {
  readonly payer?: Payer;
}

/** One notice on its way to an audience. */
export interface Broadcast<S> {
  readonly audience: Audience;
  /** The fan-out function gets this with a range, and makes the same broadcast from it. */
  readonly event: object;
  send(subscriptions: S[]): Promise<unknown>;
}

/** The most subscribers that an invocation serves besides its other work. */
export function smallSize({ settings }: Ports): number {
  return Math.ceil(settings.tuning.pageItems / 2);
}

/** All of a small audience's subscriptions, or nothing if it is a large one. */
export async function readSmall<S extends Subscription>(
  ports: Ports,
  { pk, prefix }: Audience,
): Promise<S[] | undefined> {
  const { items, after } = await ports.table.query<S>({ pk, prefix, limit: smallSize(ports) + 1 });
  return after === undefined ? items : undefined;
}

/** `small` is what `readSmall` gave. The caller reads it, so that it can do so beside its other calls. */
export async function fanOut<S extends Subscription>(
  ports: Ports,
  { event, send }: Broadcast<S>,
  small: readonly S[] | undefined,
): Promise<void> {
  await (small ? send(unexpired(ports, small)) : handOver(ports, [event]));
}

/**
 * Leaves work to the fan-out function, on the present payer's account. That account is read meanwhile, since this
 * instance would not hear otherwise what earlier events have cost, and would go on accepting more.
 */
export async function handOver(ports: Ports, events: readonly object[]): Promise<void> {
  const payer = ports.meter?.payer;
  await all<unknown>([
    ...events.map((event) => ports.launcher.fanOut({ ...event, payer } satisfies Charged)),
    payer && events.length > 0 && readOverdraft(ports, callBudget(ports.settings, payer)),
  ]);
}

/** Serves the first page of a range, and hands the rest to further invocations. */
export async function serveRange<S extends Subscription>(
  ports: Ports,
  { audience, event, send }: Broadcast<S>,
  { after, until }: KeyRange,
): Promise<void> {
  const { pk, prefix } = audience;
  const unsplit = (prefix ?? "") + UNSPLIT;
  const page = await ports.table.query<S>({ pk, prefix, after, limit: ports.settings.tuning.pageItems });
  const own = page.items.filter(({ sk }) => sk < unsplit && (until === undefined || sk <= until));
  const isPastEnd = own.length < page.items.length;
  const rest = isPastEnd || !page.after ? [] : split(audience, { after, until }, page.after);
  const serve = async (): Promise<unknown> => {
    const last = isPastEnd && !until ? await readSubscriptions<S>(ports, { pk, prefix: unsplit }) : [];
    return send(unexpired(ports, [...own, ...last]));
  };
  const further = rest.map((range) => ({ ...event, ...range }));
  await all([handOver(ports, further), serve()]);
}

/** Cuts what is left of a range into ranges of about a page each, judging by the key that its first page `reached`. */
function split({ prefix = "", alphabet }: Audience, { after, until }: KeyRange, reached: string): KeyRange[] {
  const base = alphabet.length;
  const weights = Array.from({ length: KEY_DIGITS }, (_, index) => base ** (KEY_DIGITS - 1 - index));
  const numberOf = (key: string): number =>
    weights.reduce((sum, weight, at) => sum + weight * alphabet.indexOf(key.charAt(prefix.length + at)), 0);
  const keyAt = (number: number): string =>
    prefix + weights.map((weight) => alphabet[Math.floor(number / weight) % base]).join("");

  const from = numberOf(reached);
  const left = (until ? numberOf(until) : base ** KEY_DIGITS - 1) - from;
  const perPage = Math.max(1, from - numberOf(after ?? ""));
  const count = Math.min(MOST_RANGES, Math.ceil(left / (perPage * FILL)));
  const cuts = Array.from({ length: count - 1 }, (_, at) =>
    keyAt(from + Math.ceil((left * (at + 1)) / count)),
  );
  return [reached, ...cuts].map((each, index) => ({ after: each, until: cuts[index] ?? until }));
}
