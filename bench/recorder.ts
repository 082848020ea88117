/** A local stack on which every call is recorded, and takes its stated latency on top of its real time. */

import { appendFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { FAN_OUT_MEMORY_MB } from "../infra/apex-wos.ts";
import type { Call, LocalStackOptions } from "../infra/local/types.ts";
import { Meter } from "./model/meter.ts";
import { lambdaTime, type Step } from "./model/paths.ts";
import { latencyOf, type Units } from "./model/prices.ts";
import { type Relay, startRelay } from "./systems/relay.ts";
import { TEXT } from "./workloads.ts";

export interface Recorded extends Step {
  readonly action: string;
  readonly start: number;
  /** Whether a message of the workload is in the request. */
  readonly carriesMessage: boolean;
  readonly units: Units;
}

export interface Recording {
  readonly calls: readonly Recorded[];
  /** All that would be billed, but for connection minutes. */
  readonly units: readonly Units[];
  /** By how much the table has grown. */
  readonly storedBytes: number;
}

export interface Recorder extends Relay {
  /** Records and slows the calls made during one piece of work. Other calls are neither kept nor slowed. */
  record(name: string, work: () => Promise<unknown>, pace?: "modelled" | "local"): Promise<Recording>;
}

/** With `file`, every recorded call is added to it as a line of JSON. */
export async function startRecorder(file?: string, options: LocalStackOptions = {}): Promise<Recorder> {
  const meter = new Meter();
  let take: { calls: Promise<Recorded>[]; logBytes: number; isSlowed: boolean } | undefined;

  async function ending({ ended, ...call }: Call): Promise<Recorded> {
    const whole = { ...call, ...(await ended) };
    const { body, response, start, end, domain, resource, ...kept } = whole;
    const isFanOut = call.action === "Invoke" && resource.includes("FanOut");
    return {
      ...kept,
      ...(isFanOut && { memoryMb: FAN_OUT_MEMORY_MB }),
      start,
      ms: end - start,
      carriesMessage: body.includes(TEXT),
      units: meter.unitsOf(whole),
    };
  }

  const relay = await startRelay({
    ...options,
    async onCall(call) {
      const recorded = ending(call);
      take?.calls.push(recorded);
      if (take?.isSlowed) await sleep(latencyOf(call));
      return undefined;
    },
    onLog({ level, text }) {
      if (take) take.logBytes += Buffer.byteLength(text);
      if (level === "warn" || level === "error") console.error(text);
    },
  });

  return {
    ...relay,
    async record(name, work, pace = "modelled") {
      await relay.settle();
      const own = { calls: [] as Promise<Recorded>[], logBytes: 0, isSlowed: pace === "modelled" };
      const storedBefore = meter.storedBytes;
      take = own;
      await work();
      await relay.settle();
      take = undefined;
      const calls = await Promise.all(own.calls);
      if (file)
        await appendFile(
          file,
          calls.map((call) => `${JSON.stringify({ workload: name, ...call })}\n`).join(""),
        );
      return {
        calls,
        storedBytes: meter.storedBytes - storedBefore,
        units: [...calls.map(({ units }) => units), lambdaTime(calls), { logByte: own.logBytes }],
      };
    },
  };
}
