/** What a million delivered messages would cost, and from that a month. */

import { connect } from "../../client/index.ts";
import { HOUR, MINUTE } from "../../shared/core/limits.ts";
import { sum } from "../../shared/core/values/lists.ts";
import { costChart } from "../chart.ts";
import { atMost, type Figure, type Findings, money, number, type Run, using } from "../findings.ts";
import { idleMonth, monthlyTable, type UnitCosts } from "../model/month.ts";
import { dollars, IOT_CORE_PRICES, MILLION, SERVICES } from "../model/prices.ts";
import { type Recorder, type Recording, startRecorder } from "../recorder.ts";
import { drain, fill, HELD, Pair, repeat } from "../workloads.ts";

interface Usage {
  readonly name: string;
  readonly kind: keyof typeof IOT_CORE_PRICES;
  readonly messages: number;
  readonly target?: number;
  run(recorder: Recorder, messages: number): Promise<unknown>;
}

function paired(work: (pair: Pair, messages: number, recorder: Recorder) => Promise<unknown>): Usage["run"] {
  return async (recorder, messages) => {
    const pair = await Pair.connect(recorder);
    await work(pair, messages, recorder);
    await pair.close();
  };
}

function awayThenBack(how: "streamed" | "singly"): Usage["run"] {
  return async (recorder, messages) => drain(recorder, await fill(recorder, messages, how), messages);
}

const USAGES = {
  liveStream: {
    name: "Live, streaming",
    kind: "live",
    messages: 5000,
    target: 1,
    run: paired((pair, count) => pair.stream(count)),
  },
  liveBursts: {
    name: "Live, three at a time",
    kind: "live",
    messages: 300,
    run: paired((pair, count) => repeat(count / 3, () => pair.burst(3))),
  },
  liveSingle: {
    name: "Live, one at a time",
    kind: "live",
    messages: 200,
    target: 5.5,
    run: paired((pair, count) => pair.oneAtATime(count)),
  },
  heldStream: {
    name: "Held, streaming, recipient attached",
    kind: "held",
    messages: 5000,
    target: 1.5,
    run: paired((pair, count) => pair.stream(count, HELD)),
  },
  awayStream: {
    name: "Held, streaming, recipient away",
    kind: "held",
    messages: 5000,
    target: 1.5,
    run: awayThenBack("streamed"),
  },
  heldSingle: {
    name: "Held, one at a time, recipient attached",
    kind: "held",
    messages: 200,
    target: 10,
    run: paired((pair, count) => pair.oneAtATime(count, HELD)),
  },
  awaySingle: {
    name: "Held, one at a time, recipient away",
    kind: "held",
    messages: 200,
    target: 10,
    run: awayThenBack("singly"),
  },
  heldSparse: {
    name: "Held, five minutes apart",
    kind: "held",
    messages: 30,
    run: paired((pair, count, { deployment }) =>
      repeat(count, async () => {
        await pair.burst(1, HELD);
        await deployment.clock.advance(5 * MINUTE);
      }),
    ),
  },
  heldTimed: {
    name: "Held, one at a time, with deadline and receipt",
    kind: "held",
    messages: 50,
    run: paired((pair, count) =>
      pair.oneAtATime(count, { hold: true, deadline: MINUTE, returnTrip: MINUTE }),
    ),
  },
} as const satisfies Record<string, Usage>;

interface Bill extends Usage, Recording {
  /** Per million messages: all of it, or one service's share. */
  price(service?: string): number;
}

/** From connecting until the last timer has run and the mailbox is gone. */
async function billFor(recorder: Recorder, usage: Usage): Promise<Bill> {
  const recording = await recorder.record(usage.name, async () => {
    await usage.run(recorder, usage.messages);
    await recorder.deployment.clock.advance(2 * HOUR);
  });
  return {
    ...usage,
    ...recording,
    price: (service) => (dollars(recording.units, service) * MILLION) / usage.messages,
  };
}

async function connectionCosts(recorder: Recorder): Promise<Pick<UnitCosts, "connecting" | "keepAlive">> {
  const user = await recorder.enrol();
  const visit = await recorder.record("connecting", async () => (await user.connect()).close());
  const { apexUrl: url, tokens, domain } = recorder.deployment;
  const client = await connect({ url, token: tokens[`fred@${domain}`] ?? "", keepAlive: 500 });
  const ping = await recorder.record(
    "keep-alive",
    () => new Promise((resolve) => client.on("frame", ({ text }) => text === "PONG" && resolve(text))),
  );
  client.close();
  return { connecting: dollars(visit.units), keepAlive: dollars(ping.units) };
}

export function cost({ callsFile }: Run): Promise<Findings> {
  let resourceTypes: string[] = [];
  const starting = startRecorder(callsFile, {
    editTemplate({ Resources }) {
      resourceTypes = Object.values(Resources).map(({ Type }) => Type);
    },
  });
  return using(starting, async (recorder) => {
    const bills = {} as Record<keyof typeof USAGES, Bill>;
    for (const [key, usage] of Object.entries(USAGES))
      bills[key as keyof typeof USAGES] = await billFor(recorder, usage);
    const connections = await connectionCosts(recorder);
    const rest = await recorder.record("idle", () => recorder.deployment.clock.advance(730 * HOUR));
    const idle = idleMonth(resourceTypes) + dollars(rest.units);

    const all = Object.values(bills);
    const figures = all.flatMap(({ name, target, price }): Figure[] =>
      target
        ? [
            {
              measure: `A million delivered, modelled: ${name.toLowerCase()}`,
              result: money(price()),
              target: atMost(price(), target, money),
            },
          ]
        : [],
    );
    const unitsEach = (
      { units, messages }: Bill,
      unit: "gatewayMessage" | "readUnit" | "writeUnit",
    ): string => number(sum(units, (each) => each[unit] ?? 0) / messages);
    return {
      figures: [
        ...figures,
        {
          measure: "An idle month, modelled",
          result: money(idle),
          target: { text: "under $1.00", met: idle < 1 },
        },
      ],
      tables: {
        cost: [
          ["Per million delivered", "Total", ...SERVICES],
          ...all.map(({ name, price }) => [
            name,
            money(price()),
            ...SERVICES.map((service) => money(price(service))),
          ]),
        ],
        units: [
          ["Per message", "Gateway messages", "Read units", "Write units"],
          ...[bills.liveStream, bills.liveSingle, bills.heldStream, bills.heldSingle].map((bill) => [
            bill.name,
            ...(["gatewayMessage", "readUnit", "writeUnit"] as const).map((unit) => unitsEach(bill, unit)),
          ]),
        ],
        month: monthlyTable({
          ...connections,
          idle,
          single: { live: bills.liveSingle.price(), held: bills.heldSingle.price() },
          sparse: { live: bills.liveSingle.price(), held: bills.heldSparse.price() },
          streaming: { live: bills.liveStream.price(), held: bills.heldStream.price() },
        }),
      },
      chart: costChart(
        all.map(({ name, kind, price }) => ({ name, dollars: price(), iotCore: IOT_CORE_PRICES[kind] })),
      ),
    };
  });
}
