/** One seed: a storm of faults, a calm in which everything owed must arrive, and then silence. */

import { DAY, MINUTE, SECOND } from "../shared/core/limits.ts";
import { hasUnanswered, LANES, mailboxKey, recordFrom } from "../shared/core/mailbox/index.ts";
import type { Stored } from "../shared/core/table.ts";
import type { Actor } from "./scenarios/actor.ts";
import { apexCast, type Cast, type Restart, wosCast } from "./scenarios/cast.ts";
import { calm, cutOffPeer, type Run, STALL_MS } from "./scenarios/phases.ts";
import { presenceRun } from "./scenarios/presence-run.ts";
import { topicRun } from "./scenarios/topic-run.ts";
import { subjectOf } from "./subjects.ts";
import type { Deployment } from "./world/deployment.ts";
import { World } from "./world/world.ts";

const MAX_EVENTS = 300_000;
/** What an operator or an application has set up on purpose. */
const LASTING = /^(mesh routes|access#|node#\S+ slots#)/;

export interface Result {
  readonly violations: readonly string[];
  readonly counts: Readonly<Record<string, number>>;
}

/** A message that has been handled stays stored if its acknowledgement was lost. Its reader stays for the repeat. */
async function awaitRepeats(world: World, { deployments }: Cast): Promise<void> {
  const isUnanswered = (item: Stored): boolean =>
    item.sk === mailboxKey("").sk && LANES.some((lane) => hasUnanswered(recordFrom(item)[lane]));
  const until = world.time.now + STALL_MS;
  while (world.time.now < until && deployments.some(({ table }) => [...table.items()].some(isUnanswered)))
    await world.time.sleep(30 * SECOND);
}

/** Everyone is away, and only the timers run, through faults of their own. */
async function absence(world: World, cast: Cast, ms: number): Promise<void> {
  for (const actor of cast.regulars) actor.leave();
  await world.time.sleep(MINUTE);
  world.stormy = true;
  await world.time.sleep(ms);
  world.stormy = false;
  for (const { table } of cast.deployments) table.reclaim(world.time.now);
  arrive(cast.regulars);
}

function arrive(actors: readonly Actor[]): void {
  for (const actor of actors) actor.arrive();
}

/** The old servers stop reading with messages waiting, and only leave once the new one has a queue of its own. */
async function rollingRestart(
  world: World,
  cast: Cast,
  { senders, outgoing, newServer }: Restart,
): Promise<void> {
  const { time, random } = world;
  world.count("rollingRestart");
  for (const server of outgoing) server.beginShutdown();
  for (const sender of senders) {
    sender.leave();
    sender.sendMore(random.between(2, 4));
  }
  const incoming = newServer();
  arrive([...senders, incoming]);
  // The senders are back after a minute, so some are still sending when the servers leave.
  await time.sleep(MINUTE + random.between(0, 20 * SECOND));
  world.stormy = true;
  for (const server of outgoing) server.leave();
  await time.sleep(5 * SECOND);
  world.stormy = false;
  await calm(world, cast.ledger);
  await awaitRepeats(world, cast);
  incoming.leave();
}

async function direct(world: World, cast: Cast): Promise<void> {
  const { time, random } = world;
  const { deployments, regulars, rivals, latecomers, operator } = cast;
  const stormMs = random.pick([80 * SECOND, 80 * SECOND, 200 * SECOND]);
  arrive([...regulars, ...rivals]);
  if (deployments.length > 1 && random.chance(0.6)) cutOffPeer(world, random.pick(deployments), stormMs);
  for (const actor of rivals) time.after(random.between(stormMs / 4, stormMs), () => actor.leave());
  time.after(random.between(0, stormMs), () => operator.meddle());
  await time.sleep(stormMs);
  world.stormy = false;
  await calm(world, cast.ledger);

  if (cast.hasTabs) {
    for (const actor of regulars) actor.sendMore(1);
    await calm(world, cast.ledger);
  }
  if (cast.areWeeksLate) {
    // The first data ages onto the shelf, and what is sent then has to follow it before SQS forgets.
    world.count("longAbsence");
    await absence(world, cast, 13 * DAY);
    for (const actor of regulars) actor.sendMore(1);
    await calm(world, cast.ledger);
    await absence(world, cast, 16 * DAY);
  }
  if (latecomers.length > 0) {
    arrive(latecomers);
    await calm(world, cast.ledger);
  }
  operator.redrive();
  await calm(world, cast.ledger);
  if (cast.restart && random.chance(0.4)) await rollingRestart(world, cast, cast.restart);
  else await awaitRepeats(world, cast);
  for (const actor of [...regulars, ...latecomers]) actor.leave();
}

function checkForLeaks(world: World, run: Run, { table, queues, domain }: Deployment): void {
  for (const name of queues.names()) world.check(false, 5, `${domain} still has the queue ${name}`);
  for (const item of table.items()) {
    const key = `${item.pk} ${item.sk}`;
    const mayStay = run.mayStay?.(item) ?? (item.ttl !== undefined || LASTING.test(key));
    world.check(mayStay, 5, `${domain} keeps ${key} ${item.ttl === undefined ? "for ever" : "too long"}`);
  }
}

async function begin(world: World, seed: number): Promise<Run> {
  const subject = subjectOf(seed);
  if (subject === "topics") return topicRun(world);
  if (subject === "presence") return presenceRun(world);
  const cast = await (subject === "apex" ? apexCast(world) : wosCast(world));
  direct(world, cast);
  return cast;
}

export async function simulate(seed: number, print?: (line: string) => void): Promise<Result> {
  const world = new World(seed, print);
  const run = await begin(world, seed);
  const hasFailed = (): boolean => world.violations.length > 0;
  // No timer or schedule is pending once the run is quiet, since each is an event.
  world.check(await world.time.run(MAX_EVENTS, hasFailed), 5, "timers go on for ever");
  if (!hasFailed()) for (const deployment of run.deployments) checkForLeaks(world, run, deployment);
  return { violations: world.violations, counts: world.counts };
}
