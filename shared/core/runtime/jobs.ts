/**
 * Work that may be too much for one invocation. A job is a generator that does one step at a time, and yields its
 * progress whenever there is more to do. `runJob` stops it in time, and hands that progress to whoever goes on.
 */

import type { Page, Range, Stored } from "../table.ts";
import type { Context } from "./context.ts";

export type Job<Progress = void> = AsyncIterable<Progress>;

/** When a run that begins now should stop, so that other work in the same batch or message gets its turn. */
export function endOfRun({ clock, settings, workUntil }: Context): number {
  return Math.min(clock.now() + settings.tuning.runMs, workUntil);
}

/**
 * Always does the first step, so that every run gets somewhere. `resume` mostly arms a timer. For a request it throws
 * instead, and the caller asks again.
 */
export async function runJob<Progress>(
  context: Context,
  job: Job<Progress>,
  resume: (progress: Progress) => Promise<unknown>,
  until = endOfRun(context),
): Promise<void> {
  for await (const progress of job) {
    if (context.clock.now() < until) continue;
    await resume(progress);
    return;
  }
}

/** Works through a range. Its progress is the sort key to go on behind. `work` gives `"stop"` to end it early. */
export async function* eachPage<T extends Stored>(
  { table, settings }: Context,
  range: Range,
  work: (page: Page<T>) => Promise<unknown>,
): Job<string> {
  for (let { after } = range; ; ) {
    const page: Page<T> = await table.query<T>({ limit: settings.tuning.pageItems, ...range, after });
    if ((await work(page)) === "stop" || page.after === undefined) return;
    after = page.after;
    yield after;
  }
}

/** Works through a range whose items `remove` deletes. What is gone is its progress, so it resumes from the top. */
export async function* untilGone<T extends Stored>(
  { table, settings }: Context,
  range: Range,
  remove: (items: T[]) => Promise<unknown> = (items) => table.writeMany([], items),
): Job {
  for (;;) {
    const { items } = await table.query<T>({ limit: settings.tuning.pageItems, ...range });
    if (items.length === 0) return;
    await remove(items);
    yield;
  }
}

/** Works through a list, `size` items at a time. Its progress is the rest of the list. */
export async function* eachChunk<T>(
  items: readonly T[],
  size: number,
  work: (chunk: T[]) => Promise<unknown>,
): Job<T[]> {
  for (let start = 0; start < items.length; start += size) {
    if (start > 0) yield items.slice(start);
    await work(items.slice(start, start + size));
  }
}
