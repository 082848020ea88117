/** Topics at size. What depends on time runs on isolated instances, and what is only counted on a shared one. */

import { createHash } from "node:crypto";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { Audience } from "../audience.ts";
import {
  atMost,
  type Figure,
  type Findings,
  median,
  money,
  number,
  type Run,
  times,
  using,
} from "../findings.ts";
import { chains } from "../model/paths.ts";
import { dollars, MILLION } from "../model/prices.ts";
import { type Recorder, startRecorder } from "../recorder.ts";
import { repeat, TEXT } from "../workloads.ts";
import { msPerPost, tenThousand } from "./large-topic.ts";

const WARM_UP = 3;
const SAMPLES = 7;
const PUBLISHERS = 20;
const PUBLISHED_EACH = 10;
const MISSED = 1000;

async function serialCalls(recorder: Recorder, audience: Audience): Promise<Figure> {
  const { calls } = await recorder.record("a publish", () => audience.publish());
  const lengths = chains(calls, () => 1);
  const posts = calls.filter(({ action, carriesMessage }) => action === "PostToConnection" && carriesMessage);
  const first = Math.min(...posts.map(({ id }) => lengths.get(id) ?? Infinity));
  return {
    measure: "Serial calls from a publish to the first post",
    result: String(first),
    target: atMost(first, 3),
  };
}

async function price(
  recorder: Recorder,
  audience: Audience,
  how: string,
  rounds: number,
  together: number,
  target: number,
): Promise<Figure> {
  const { units } = await recorder.record(`100 subscribers, ${how}`, async () => {
    await repeat(rounds, () => audience.publish(together));
    await recorder.deployment.clock.advance(2 * MINUTE);
  });
  const perMillion = (dollars(units) * MILLION) / (rounds * together * audience.members.length);
  return {
    measure: `A million deliveries at 100 subscribers, ${how}, modelled`,
    result: money(perMillion),
    target: atMost(perMillion, target, money),
  };
}

async function msPerDelivery(audience: Audience): Promise<number> {
  await repeat(WARM_UP, () => audience.publish());
  return median(await repeat(SAMPLES, () => audience.publish())) / audience.members.length;
}

/** Also gives the time that a lone fan-out instance takes for a post. */
async function growing(recorder: Recorder): Promise<{ figures: Figure[]; postMs: number }> {
  const audience = await Audience.create(recorder);
  await audience.grow(100);
  const few = await msPerDelivery(audience);
  const figures = [
    await serialCalls(recorder, audience),
    await price(recorder, audience, "one at a time", 20, 1, 1.2),
    await price(recorder, audience, "streamed", 1, 1000, 0.1),
  ];
  await audience.grow(200);
  const postMs = await msPerPost(recorder, audience);
  await audience.grow(1000);
  const many = await msPerDelivery(audience);
  figures.push({
    measure: "Time per delivery with 1,000 sockets, all served, against that with 100",
    result: `${times(many / few)} (${number(many)} and ${number(few)} ms)`,
    target: atMost(many / few, 1.3, times),
  });
  await audience.close();
  return { figures, postMs };
}

async function crowded(recorder: Recorder, where: string): Promise<Figure> {
  const publishers = await repeat(PUBLISHERS, () => recorder.attach());
  await publishers[0]?.endpoint.createTopic("crowded", { open: true });
  let [failed, ms] = [0, NaN];
  const publishAll = async (each: number): Promise<void> => {
    const start = performance.now();
    await Promise.all(
      publishers.map(({ endpoint }) =>
        repeat(each, () =>
          endpoint
            .topic("crowded")
            .publish(TEXT)
            .catch(() => failed++),
        ),
      ),
    );
    ms = performance.now() - start;
  };
  await recorder.record("warming 20 instances", () => publishAll(2));
  await recorder.record("20 publishers", () => publishAll(PUBLISHED_EACH));
  for (const { client } of publishers) client.close();
  return {
    measure: `20 publishers at once, each awaiting its last message, ${where}`,
    result: `${failed} failed; ${number((PUBLISHERS * PUBLISHED_EACH * SECOND) / ms)} a second`,
    target: { text: "none fails", met: failed === 0 },
  };
}

/** 200 bytes that shrink about as much as prose does, since a page of history is compressed. */
function varied(seed: number): string {
  const hash = createHash("shake256", { outputLength: 80 }).update(String(seed)).digest("hex");
  return hash.replace(/..../g, "$& ");
}

async function catchingUp(recorder: Recorder): Promise<Figure> {
  const [writer, reader] = [await recorder.attach(), await recorder.attach()];
  const topic = await writer.endpoint.createTopic("missed", { open: true });
  await repeat(MISSED, (at) => topic.publish(varied(at)));
  await recorder.deployment.clock.advance(2 * MINUTE);
  const { calls } = await recorder.record("catching up", async () => {
    const feed = await reader.endpoint.topic("missed").subscribe({ after: 0 });
    await repeat(MISSED, () => feed.next());
    if (feed.position !== MISSED) throw new Error(`The feed came only to ${feed.position}.`);
  });
  for (const { client } of [writer, reader]) client.close();
  const made = calls.filter(({ invocation }) => invocation !== undefined).length;
  return {
    measure: "Calls to subscribe and catch up on 1,000 that were published singly",
    result: String(made),
    target: atMost(made, 15),
  };
}

/** The calls and the dollars for each subscriber, from a cut of all sockets until all have had another message. */
async function reconnecting(recorder: Recorder, audience: Audience): Promise<[number, number]> {
  const { calls, units } = await recorder.record(
    "reconnecting",
    async () => {
      const back = audience.members.map(
        ({ client }) =>
          new Promise((resolve) => client.on("status", ({ type }) => type === "connected" && resolve(type))),
      );
      await recorder.deployment.cut();
      await Promise.all(back);
      await audience.publish();
      await recorder.deployment.clock.advance(MINUTE);
    },
    "local",
  );
  return [calls.length / audience.members.length, dollars(units) / audience.members.length];
}

async function storm(recorder: Recorder): Promise<Figure> {
  const audience = await Audience.create(recorder);
  await audience.grow(100);
  const [fewCalls, fewDollars] = await reconnecting(recorder, audience);
  await audience.grow(1000);
  const [manyCalls, manyDollars] = await reconnecting(recorder, audience);
  await audience.close();
  const growth = Math.max(manyCalls / fewCalls, manyDollars / fewDollars);
  return {
    measure: "Per subscriber, when 100 and when 1,000 reconnect at once",
    result: `${number(fewCalls)} and ${number(manyCalls)} calls; ${times(manyDollars / fewDollars)} the cost`,
    target: atMost(growth, 1.3, times),
  };
}

export async function topics({ callsFile }: Run): Promise<Findings> {
  const isolated = <T>(work: (recorder: Recorder) => Promise<T>): Promise<T> =>
    using(startRecorder(callsFile, { instances: "isolated" }), work);
  const shared = <T>(work: (recorder: Recorder) => Promise<T>): Promise<T> =>
    using(startRecorder(callsFile), work);
  const { figures, postMs } = await isolated(growing);
  return {
    figures: [
      ...figures,
      ...(await shared((recorder) => tenThousand(recorder, postMs))),
      await isolated((recorder) => crowded(recorder, "on isolated instances")),
      await shared((recorder) => crowded(recorder, "on one warm instance")),
      await shared(catchingUp),
      await shared(storm),
    ],
  };
}
