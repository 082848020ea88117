/** The ways of sending whose cost is measured. The ordinary ones come first. */

import { setTimeout as sleep } from "node:timers/promises";
import type { SendOptions } from "../client/index.ts";
import { MINUTE } from "../shared/core/limits.ts";
import type { IOT_CORE_PRICES } from "./model/prices.ts";
import type { Recorder } from "./recorder.ts";
import { Arrivals, drain, fill, HELD, Pair, repeat, TEXT } from "./workloads.ts";

export interface Usage {
  readonly name: string;
  readonly kind: keyof typeof IOT_CORE_PRICES;
  readonly messages: number;
  /** In dollars per million. */
  readonly target?: number;
  /** Connects whom it needs, and hands `measure` the part that is billed. Connections are priced by themselves. */
  run(
    recorder: Recorder,
    messages: number,
    measure: (work: () => Promise<unknown>) => Promise<void>,
  ): Promise<unknown>;
}

function paired(work: (pair: Pair, messages: number, recorder: Recorder) => Promise<unknown>): Usage["run"] {
  return async (recorder, messages, measure) => {
    const pair = await Pair.connect(recorder);
    await measure(() => work(pair, messages, recorder));
    await pair.close();
  };
}

function singly(options?: SendOptions): Usage["run"] {
  return paired((pair, count) => pair.oneAtATime(count, options));
}

function awayThenBack(how: "streamed" | "singly"): Usage["run"] {
  return (recorder, messages, measure) =>
    measure(async () => drain(recorder, await fill(recorder, messages, how), messages));
}

const spreadOver100: Usage["run"] = async (recorder, messages, measure) => {
  const arrivals = new Arrivals();
  const users = await repeat(100, () => recorder.enrol());
  const sessions = await repeat(100, async (at) => users[at]?.connect(arrivals.note));
  const sender = await (await recorder.enrol()).connect();
  await measure(() =>
    repeat(messages / users.length, async () => {
      const arrived = arrivals.reach(arrivals.count + users.length);
      await Promise.all([arrived, ...users.map((user) => sender.send(user, TEXT))]);
    }),
  );
  await Promise.all([sender, ...sessions].map((session) => session?.close()));
};

/** Each send is made at its time, whether or not the one before has been answered. */
export async function evenly(count: number, perSecond: number, send: () => Promise<unknown>): Promise<void> {
  const start = performance.now();
  const sends: Promise<unknown>[] = [];
  for (let sent = 0; sent < count; sent++) {
    const wait = start + (1000 * sent) / perSecond - performance.now();
    if (wait > 0) await sleep(wait);
    sends.push(send());
  }
  await Promise.all(sends);
}

export const USAGES: readonly Usage[] = [
  { name: "Live, one at a time", kind: "live", messages: 200, target: 3.7, run: singly() },
  {
    name: "Live, with confirm: false",
    kind: "live",
    messages: 200,
    target: 2.6,
    run: singly({ confirm: false }),
  },
  { name: "Held, recipient attached", kind: "held", messages: 200, target: 7, run: singly(HELD) },
  {
    name: "Held, recipient attached, 600 bytes",
    kind: "held",
    messages: 100,
    run: paired((pair, count) => repeat(count, () => pair.burst(1, HELD, TEXT.repeat(3)))),
  },
  {
    name: "Held, in a conversation",
    kind: "held",
    messages: 200,
    target: 5.5,
    run: paired((pair, count) => pair.converse(count, HELD)),
  },
  {
    name: "Held, five minutes apart",
    kind: "held",
    messages: 22,
    target: 9,
    run: paired((pair, count, { deployment }) =>
      repeat(count, async () => {
        await deployment.clock.advance(5 * MINUTE);
        await pair.burst(1, HELD);
      }),
    ),
  },
  { name: "Held, recipient away", kind: "held", messages: 200, target: 10, run: awayThenBack("singly") },
  {
    name: "Held, with deadline and receipt",
    kind: "held",
    messages: 100,
    target: 11,
    run: singly({ hold: true, deadline: MINUTE, returnTrip: MINUTE }),
  },
  {
    name: "Live, ten a second, evenly spaced",
    kind: "live",
    messages: 100,
    run: paired((pair, count) => evenly(count, 10, () => pair.send())),
  },
  { name: "Live, bursts over 100 recipients", kind: "live", messages: 500, run: spreadOver100 },
  {
    name: "Live, three at a time",
    kind: "live",
    messages: 150,
    run: paired((pair, count) => repeat(count / 3, () => pair.burst(3))),
  },
  {
    name: "Live, thousands at once to one recipient",
    kind: "live",
    messages: 5000,
    target: 1,
    run: paired((pair, count) => pair.stream(count)),
  },
  {
    name: "Held, the same, recipient attached",
    kind: "held",
    messages: 5000,
    target: 1.5,
    run: paired((pair, count) => pair.stream(count, HELD)),
  },
  {
    name: "Held, the same, recipient away",
    kind: "held",
    messages: 5000,
    target: 1.5,
    run: awayThenBack("streamed"),
  },
];
