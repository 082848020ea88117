import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { afterAll, expect } from "vitest";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { buildCommand, start } from "../cli/command.ts";
import { HOLD, timing } from "../support/apex-xml.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const logged = [];
let isFailing = () => false;
const test = testOnOwnStack({
  props: { logLevel: "DEBUG", monitoring: true },
  onLog: ({ text }) => logged.push(text),
  onCall: (call) => (isFailing(call) ? { status: 400, code: "AccessDeniedException" } : undefined),
});

const cwd = mkdtempSync(join(tmpdir(), "apex-wos-operations-"));
mkdirSync(join(cwd, ".apex-wos"));
const main = await buildCommand(join(cwd, "cli"));
afterAll(() => rmSync(cwd, { recursive: true }));

const SECRET = "the combination is 4711";
const lines = () => logged.filter((text) => text.startsWith("{")).map((text) => JSON.parse(text));
const expiring = (noLaterThan) => [HOLD, timing({ noLaterThan, reportErrors: true })];

function redrive(deployment, ...args) {
  writeFileSync(
    join(cwd, ".apex-wos/local.json"),
    JSON.stringify({ pid: process.pid, deployments: [deployment] }),
  );
  return start(main, ["redrive", ...args], { cwd }).ended;
}

async function deadLetters(deployment) {
  const queue = (await deployment.queues()).find(({ url }) => url === deployment.outputs.DeadLetterQueueUrl);
  return queue.visible + queue.inFlight;
}

test("debug lines follow a datagram, and hold neither its content nor a token", async ({ world }) => {
  const fred = await world.attach("fred");
  await fred.send(world.name("barney"), SECRET, HOLD);
  const barney = await world.attach("barney");
  const delivery = await barney.take();
  expect(delivery.content).toBe(SECRET);

  const steps = () => {
    const [id] = lines().find(({ recipient }) => recipient === barney.name)?.ids ?? [];
    const own = lines().filter(({ ids }) => ids?.some((each) => each.endsWith(id)));
    return [...new Set(own.map(({ message }) => message))];
  };
  // A post is logged once the gateway has confirmed it, and an answer given at once could come before that.
  await expect.poll(steps).toEqual(["stored", "relayed", "posted"]);
  barney.accept(delivery);
  await expect.poll(steps).toEqual(["stored", "relayed", "posted", "answered"]);
  await expect.poll(lines).toContainEqual(expect.objectContaining({ _aws: expect.anything(), Accepted: 1 }));
  expect(logged.join()).not.toMatch(new RegExp(`${SECRET}|awt_|\\[token]`));
});

test("a timer that kept failing is redriven, and its report arrives", async ({
  world,
  clock,
  deployment,
}) => {
  let fred = await world.attach("fred");
  await fred.send(world.name("barney"), SECRET, ...expiring(30 * SECOND));
  await fred.socket.close();
  isFailing = (call) => call.function === "Deadline";
  await clock.advance(12 * MINUTE);
  isFailing = () => false;
  const timers = await deadLetters(deployment);
  expect(timers).toBeGreaterThan(0);
  expect(lines().find(({ level }) => level === "ERROR").error.name).toBe("AccessDeniedException");
  expect(logged.join()).not.toContain(SECRET);

  fred = await world.attach("fred");
  expect((await redrive(deployment, "--dry-run", "--json")).json()).toEqual([
    { dryRun: true, timers, mesh: 0 },
  ]);
  expect(await fred.unread()).toEqual([]);

  const outputs = { ...deployment.outputs, TimerQueueUrl: `${deployment.outputs.TimerQueueUrl}-gone` };
  expect(await redrive({ ...deployment, outputs })).toMatchObject({ code: 1, out: "" });
  expect(await deadLetters(deployment)).toBe(timers);
  await clock.advance(MINUTE);

  expect(await redrive(deployment)).toMatchObject({
    code: 0,
    out: `timers: ${timers} moved\nmesh: 0 moved\n`,
  });
  expect(await fred.report()).toMatchObject({ code: 550 });
  expect(await deadLetters(deployment)).toBe(0);
});

test("Scheduler's dead letters are redriven, even inside the request that failed", async ({
  world,
  clock,
  deployment,
}) => {
  const fred = await world.attach("fred");
  await fred.send(world.name("barney"), "bare", ...expiring(3 * MINUTE));
  const bare = (await deployment.schedules()).map(({ name }) => name);
  await fred.send(world.name("wilma"), "wrapped", ...expiring(3 * MINUTE));
  const { input } = (await deployment.schedules()).find(
    ({ name, input }) => !bare.includes(name) && JSON.parse(input).type === "deadline",
  );
  isFailing = ({ function: caller, resource, body }) =>
    caller === "scheduler" && (!resource.includes("DeadLetters") || JSON.parse(body).MessageBody === input);
  await clock.advance(4 * MINUTE);
  isFailing = () => false;

  const { endpoint, region, ...credentials } = deployment.aws;
  const { DeadLetterQueueUrl, TimerQueueUrl } = deployment.outputs;
  const MessageBody = JSON.stringify({ MessageBody: input, QueueUrl: TimerQueueUrl });
  const sqs = new SQSClient({ endpoint, region, credentials, useQueueUrlAsEndpoint: false });
  await sqs.send(new SendMessageCommand({ QueueUrl: DeadLetterQueueUrl, MessageBody }));
  expect(await fred.unread()).toEqual([]);

  expect((await redrive(deployment, "--queue", "timers")).out).toMatch(/^timers: \d+ moved\n$/);
  expect([await fred.report(), await fred.report()]).toMatchObject([{ code: 550 }, { code: 550 }]);
});
