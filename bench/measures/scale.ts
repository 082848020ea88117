/** Whether a message takes more calls or more time when there is ten times as much of something else. */

import type { SendOptions } from "../../client/index.ts";
import { HOUR } from "../../shared/core/limits.ts";
import { type Figure, type Findings, median, number, type Run, times, using } from "../findings.ts";
import { type Recorder, startRecorder } from "../recorder.ts";
import type { Session } from "../systems/system.ts";
import { alternate, drain, fill, HELD, inGroups, Pair } from "../workloads.ts";

const ROUNDS = 7;
const PROBES = 30;
const CONNECT_TOGETHER = 20;

interface Sample {
  readonly calls: number;
  readonly ms: number;
}

interface Dimension {
  readonly name: string;
  readonly size: number;
  /** Brings a stack to a size, and gives the way to take a sample there, per message. */
  prepare(
    recorder: Recorder,
    size: number,
  ): Promise<{ sample(): Promise<Sample>; close?(): Promise<unknown> }>;
}

async function perMessage(
  recorder: Recorder,
  messages: number,
  work: () => Promise<number>,
): Promise<Sample> {
  let ms = NaN;
  const timed = async (): Promise<void> => {
    ms = await work();
  };
  const { calls } = await recorder.record("scale", timed, "local");
  return { calls: calls.length / messages, ms: ms / messages };
}

async function probing(recorder: Recorder, options: SendOptions): ReturnType<Dimension["prepare"]> {
  const pair = await Pair.connect(recorder);
  // Enough messages for the smaller stack's code to be as warm as the larger one's.
  await pair.oneAtATime(300, options);
  return {
    sample: () =>
      perMessage(recorder, PROBES, async () => PROBES * median(await pair.oneAtATime(PROBES, options))),
    close: () => pair.close(),
  };
}

const DIMENSIONS: readonly Dimension[] = [
  {
    name: "connections",
    size: 100,
    async prepare(recorder, size) {
      const join = async (): Promise<Session> => (await recorder.enrol()).connect();
      const others = await inGroups(size, CONNECT_TOGETHER, join);
      const { sample, close } = await probing(recorder, HELD);
      return {
        sample,
        close: () => Promise.all([close?.(), ...others.map((session) => session.close())]),
      };
    },
  },
  {
    name: "datagrams in the backlog that is drained",
    size: 1000,
    prepare: async (recorder, size) => ({
      async sample() {
        const recipient = await fill(recorder, size, "streamed");
        return perMessage(recorder, size, async () => (await drain(recorder, recipient, size)).fromConnected);
      },
    }),
  },
  {
    name: "pending deadlines",
    size: 200,
    async prepare(recorder, size) {
      const timed = { hold: true, deadline: HOUR, reportErrors: true };
      await fill(recorder, size, "streamed", timed);
      return probing(recorder, timed);
    },
  },
];

async function compare(
  { name, size, prepare }: Dimension,
  small: Recorder,
  large: Recorder,
): Promise<Figure> {
  const prepared = [await prepare(small, size), await prepare(large, 10 * size)];
  const samples = await alternate(ROUNDS, prepared, ({ sample }) => sample());
  for (const { close } of prepared) await close?.();
  const [few = NaN, many = NaN] = samples.map((each) => median(each.map(({ calls }) => calls)));
  const [quick = NaN, slow = NaN] = samples.map((each) => median(each.map(({ ms }) => ms)));
  return {
    measure: `Per message, from ${number(size)} to ${number(10 * size)} ${name}`,
    result: `${number(few)} and ${number(many)} calls; ${times(slow / quick)} the time`,
    target: { text: `no more calls; at most ${times(1.3)}`, met: many <= few && slow / quick <= 1.3 },
  };
}

export async function scale({ callsFile }: Run): Promise<Findings> {
  const figures: Figure[] = [];
  for (const dimension of DIMENSIONS) {
    const figure = using(startRecorder(callsFile), (small) =>
      using(startRecorder(callsFile), (large) => compare(dimension, small, large)),
    );
    figures.push(await figure);
  }
  return { figures };
}
