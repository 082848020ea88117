/** The session handlers' bundles: their size, the time to load them, and the memory that they need. */

import { execFile } from "node:child_process";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { connectWos } from "../../client/index.ts";
import { sealedEnvironment } from "../../infra/local/account.ts";
import { buildCode } from "../../infra/local/cache.ts";
import { atMost, type Figure, type Findings, median, number, percentile, times, using } from "../findings.ts";
import { buildHandler } from "../handlers/build.ts";
import { KB } from "../model/prices.ts";
import { functionIn, type Relay, startRelay } from "../systems/relay.ts";
import { alternate, drain, fill, HELD, Pair, repeat, TEXT } from "../workloads.ts";

const SESSIONS = { ApexSession: "apex", WosSession: "wos" } as const;
const LOADS = 31;
const TIME_IMPORT =
  "const t = performance.now(); await import(process.argv[1]); console.log(performance.now() - t);";
const LARGEST_TEXT = "x".repeat(250 * KB);
/** A bundle reads these variables while it loads, but does not use them, so any value will do. */
const VARIABLES = [
  "TABLE_NAME",
  "QUEUE_URL_PREFIX",
  "TIMER_QUEUE_URL",
  "TIMER_QUEUE_ARN",
  "DEAD_LETTER_QUEUE_ARN",
  "SCHEDULE_GROUP",
  "SCHEDULER_ROLE_ARN",
  "MESH_QUEUE_URL",
];

/** In a new process, as at a cold start. */
async function loadMs(file: string): Promise<number> {
  const env = {
    ...sealedEnvironment(),
    ...Object.fromEntries(VARIABLES.map((name) => [name, "unused"])),
    SETTINGS: '{"domain":"example.com"}',
  };
  const args = ["--input-type=module", "--eval", TIME_IMPORT, pathToFileURL(file).href];
  return Number((await promisify(execFile)(process.execPath, args, { env })).stdout);
}

/** Long streams, and backlogs of the largest messages. */
async function strain(relay: Relay): Promise<void> {
  const pair = await Pair.connect(relay);
  await pair.stream(10_000);
  await pair.close();
  const recipient = await fill(relay, 5000, "streamed");
  const sender = await (await relay.enrol()).connect();
  await repeat(40, () => sender.send(recipient, LARGEST_TEXT, HELD));
  // Only the usual text is counted, so this one marks the end.
  await sender.send(recipient, TEXT, HELD);
  await sender.close();
  await drain(relay, recipient, 5001);

  const { wosUrl: url, tokens, domain } = relay.deployment;
  const host = `alpha.${domain}`;
  const client = await connectWos({ url, token: tokens[host] ?? "" });
  await repeat(40, () => client.send(host, "bench/1", { name: "note", data: { text: LARGEST_TEXT } }));
  const queue = await client.registerConnectionlessServer("bench/1");
  await repeat(40, () => queue.wait());
  await client.drain();
}

async function peakMegabytes(fileOf: (bundle: string) => string): Promise<number> {
  const directory = await buildHandler("own-process");
  const peaks: number[] = [];
  const starting = startRelay({
    editTemplate(template) {
      for (const [id, bundle] of Object.entries(SESSIONS)) {
        const { Metadata, Properties } = functionIn(template, id);
        Metadata["aws:asset:path"] = directory;
        Properties.Environment.Variables.BENCH_BUNDLE = pathToFileURL(fileOf(bundle)).href;
      }
    },
    onLog: ({ text }) => text.startsWith('{"peakKb"') && peaks.push(JSON.parse(text).peakKb),
  });
  await using(starting, strain);
  return percentile(peaks, 1) / KB;
}

export async function handler(): Promise<Findings> {
  const { directory } = await buildCode();
  const fileOf = (bundle: string): string => join(directory, "functions", bundle, "index.mjs");
  const files = Object.values(SESSIONS).map(fileOf);
  const sizes = await Promise.all(files.map(async (file) => (await stat(file)).size / 1000));
  const bare = join(await buildHandler("bare-clients"), "index.mjs");
  const [bareMs = [], ...ours] = await alternate(LOADS, [bare, ...files], loadMs);
  // Round by round, since a shared machine's speed drifts by more than the bundles differ.
  const ratios = ours.map((loads) => median(loads.map((ms, round) => ms / (bareMs[round] ?? NaN))));
  const ratio = Math.max(...ratios);
  const peak = await peakMegabytes(fileOf);
  const figures: Figure[] = [
    {
      measure: "The larger session bundle",
      result: `${number(Math.max(...sizes))} KB`,
      target: atMost(Math.max(...sizes), 800, (kb) => `${kb} KB`),
    },
    {
      measure: "The longer load time, against the bare SDK clients",
      result: `${times(ratio)} (${number(Math.max(...ours.map(median)))} ms)`,
      target: atMost(ratio, 1.3, times),
    },
    {
      measure: "A session handler's peak memory",
      result: `${number(peak)} MB`,
      target: atMost(peak, 256, (mb) => `${mb} MB`),
    },
  ];
  return { figures };
}
