/**
 * How long after its time a report or the end of a wait reaches the application. The time is counted from the
 * call, so the figures include the way there. Every timer passes through a Scheduler that is 59 s late,
 * and a poller that runs two batches at once.
 */

import { connect, connectWos } from "../../client/index.ts";
import { within } from "../../client/waiting.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { type Figure, type Findings, number, percentile, using } from "../findings.ts";
import { type Relay, startRelay } from "../systems/relay.ts";
import { repeat, TEXT } from "../workloads.ts";

const PENDING = 1000;
const FIRST_DUE_MS = 5 * MINUTE;
/** The timers are due at fifty a second, spread over every fraction of a second. */
const APART_MS = 21;
/** The controlled clock skips to this long before the first is due. */
const REAL_TIME_MS = 5 * SECOND;
const QUEUES_PER_CLIENT = 100;
const TARGET_MS = 250;

/** Starts a timer that is to end `ms()` from now. `ended` resolves when the application hears of that. */
type Start = (index: number, ms: () => number) => Promise<{ ended: Promise<unknown> }>;

async function measure(relay: Relay, what: string, start: Start): Promise<Figure> {
  const { clock } = relay.deployment;
  const firstDue = clock.now() + FIRST_DUE_MS;
  const pending = await repeat(PENDING, async (index) => {
    const due = firstDue + index * APART_MS;
    const { ended } = await start(index, () => due - clock.now());
    return { lateness: ended.then(() => clock.now() - due) };
  });
  await clock.advance(firstDue - REAL_TIME_MS - clock.now());
  const all = await within(
    Promise.all(pending.map(({ lateness }) => lateness)),
    undefined,
    2 * MINUTE,
    () => {
      throw new Error(`Some ${what} never came.`);
    },
  );
  const p99 = percentile(all, 0.99);
  const early = all.filter((ms) => ms < 0).length;
  return {
    measure: `Lateness of ${what}, p99, with 1,000 pending and two batches at once`,
    result: `${number(p99)} ms; ${early} early`,
    target: { text: `at most ${TARGET_MS} ms; none early`, met: p99 <= TARGET_MS && early === 0 },
  };
}

async function reports(relay: Relay): Promise<Figure> {
  const { apexUrl: url, tokens, domain } = relay.deployment;
  const client = await connect({ url, token: tokens[`fred@${domain}`] ?? "" });
  const fred = await client.attach(`fred@${domain}`);
  const figure = await measure(relay, "reports", async (_, ms) => {
    const { outcomes } = await fred.track(`barney@${domain}`, TEXT, { hold: true, deadline: ms() });
    return { ended: outcomes };
  });
  client.close();
  return figure;
}

async function waits(relay: Relay): Promise<Figure> {
  const { wosUrl: url, tokens, domain } = relay.deployment;
  const clients = await repeat(PENDING / QUEUES_PER_CLIENT, () =>
    connectWos({ url, token: tokens[`alpha.${domain}`] ?? "" }),
  );
  const figure = await measure(relay, "wait timeouts", async (index, ms) => {
    const queue = await clients[index % clients.length]?.registerConnectionlessServer(`bench/${index}`);
    const ended = queue?.wait({ timeout: ms() }) ?? Promise.reject(new Error("There is no client."));
    await relay.settle();
    return { ended };
  });
  for (const client of clients) client.close();
  return figure;
}

export async function lateness(): Promise<Findings> {
  const figures: Figure[] = [];
  for (const each of [reports, waits])
    figures.push(await using(startRelay({ schedulerLateMs: 59 * SECOND, pollerBatches: 2 }), each));
  return { figures };
}
