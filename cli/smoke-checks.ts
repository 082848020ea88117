/** What `smoke` does. Between them the checks use all three APIs, the table, SQS, the timer queue and the bucket. */

import { randomBytes, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { backend } from "../client/backend/client.ts";
import {
  type ApexClient,
  ApexError,
  connect,
  connectWos,
  type Endpoint,
  type TopicOptions,
  type WosClient,
} from "../client/index.ts";
import { MINUTE, SECOND } from "../shared/core/limits.ts";
import { urlOf } from "./connection.ts";
import type { Deployment } from "./deployment.ts";
import type { Issue } from "./temporary-tokens.ts";

export interface Trial {
  readonly deployment: Deployment;
  readonly issue: Issue;
  /** Runs one check, and throws if it fails, since the later ones build on it. */
  check<T>(name: string, run: (signal: AbortSignal) => Promise<T>): Promise<T>;
  /** Registers a step that cleans up. The steps run at the end, latest first. */
  defer(undo: (signal: AbortSignal) => Promise<unknown>): void;
}

const POLL_MS = 100;

function freshName(): string {
  return `smoke-${randomBytes(6).toString("hex")}`;
}

function expectSame(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${what} was ${actual}, not ${expected}`);
}

async function receive(endpoint: Endpoint): Promise<string | undefined> {
  for await (const message of endpoint) {
    message.ack();
    return message.text();
  }
  return undefined;
}

export async function checkApex(trial: Trial): Promise<void> {
  const { deployment, issue, check, defer } = trial;
  const join = async (signal: AbortSignal): Promise<[Endpoint, ApexClient]> => {
    const name = `${freshName()}@${deployment.domain}`;
    const client = await connect({ url: urlOf(deployment, "apex"), token: await issue(name), signal });
    defer((signal) => client.drain({ signal }));
    return [await client.attach(name, { signal }), client];
  };
  const [[sender], [first, client]] = await check(
    "APEX: connect and attach",
    async (signal) => [await join(signal), await join(signal)] as const,
  );
  const to = first.address;
  let recipient = first;

  // With `strictAccess`, no data would be delivered without an access entry.
  await check("APEX: set an access entry", (signal) =>
    recipient.access.set(sender.address, ["core:data", "presence:subscribe"], { signal }),
  );
  defer((signal) => recipient.access.remove(sender.address, { signal }));

  await check("APEX: deliver and report", async (signal) => {
    const text = `<${randomUUID()}> & é`;
    const [received] = await Promise.all([receive(recipient), sender.deliver(to, text, { signal })]);
    expectSame("the content", received, text);
  });
  await check("APEX: expire at a deadline", async (signal) => {
    await recipient.detach();
    const { outcomes } = await sender.track(to, "late", { hold: true, deadline: SECOND, signal });
    expectSame("the report", (await outcomes)[0]?.code, 550);
  });
  await check("APEX: hold for an absent endpoint", async (signal) => {
    const { outcomes } = await sender.track(to, "held", { hold: true, deadline: 60 * SECOND, signal });
    recipient = await client.attach(to, { signal });
    expectSame("the content", await receive(recipient), "held");
    expectSame("the report", (await outcomes)[0]?.code, 250);
  });

  await check("APEX: follow presence", async (signal) => {
    const feed = await sender.presence.subscribe(to, { signal });
    expectSame("being online", (await feed.next()).value?.online, true);
    const destination = `urn:uuid:${randomUUID()}`;
    await recipient.presence.publish({ tuples: [{ destination }] }, { signal });
    for await (const { tuples } of feed) if (tuples[0]?.destination === destination) return;
    throw signal.reason ?? new Error("the feed ended before the change came");
  });

  await checkTopic(trial, sender, recipient);

  // A stack of the user's own may not have this output.
  const url = deployment.outputs.HttpUrl;
  if (url === undefined) return;
  await check("HTTP: send and track", async (signal) => {
    const api = backend({ url, token: await issue(sender.address) });
    const text = `<${randomUUID()}> & é`;
    const [received, { id }] = await Promise.all([
      receive(recipient),
      api.send(to, text, { track: true, signal }),
    ]);
    expectSame("the content", received, text);
    while ((await api.outcomes(id, { signal })).length === 0) await sleep(POLL_MS, undefined, { signal });
    expectSame("the outcome", (await api.outcomes(id, { signal }))[0]?.code, 250);
  });
}

async function checkTopic(trial: Trial, owner: Endpoint, member: Endpoint): Promise<void> {
  const topic = owner.topic(freshName());
  // A creation that seems to fail may have made the topic all the same.
  trial.defer((signal) =>
    topic.delete({ signal }).catch((error) => {
      if (!isRefusal(error, 553)) throw error;
    }),
  );
  await trial.check("APEX: publish to a topic, and delete it", async (signal) => {
    await createTopic(trial, owner, topic.name, { members: [member.address], history: MINUTE, signal });
    const text = `<${randomUUID()}> & é`;
    const feed = await member.topic(topic.name).subscribe({ signal });
    expectSame("the position", (await topic.publish(text, { signal })).position, 1);
    expectSame("the content", (await feed.next()).value?.text(), text);
    expectSame("the history", (await topic.history({ signal }))[0]?.text(), text);
    await topic.delete({ signal });
    const end: unknown = await feed.next().catch((error) => error);
    if (!isRefusal(end, 553)) throw new Error("the feed was not told that its topic had been deleted");
  });
}

/** A deployment may leave the creation of topics to admins. */
async function createTopic(
  { deployment: { domain, outputs }, issue }: Trial,
  owner: Endpoint,
  name: string,
  options: TopicOptions,
): Promise<void> {
  try {
    await owner.createTopic(name, options);
  } catch (error) {
    if (!isRefusal(error, 537) || outputs.HttpUrl === undefined) throw error;
    const api = backend({ url: outputs.HttpUrl, token: await issue(domain, "admin") });
    await api.createTopic(name, { ...options, owner: owner.address });
  }
}

function isRefusal(error: unknown, code: number): boolean {
  return error instanceof ApexError && error.code === code;
}

export async function checkWos({ deployment, issue, check, defer }: Trial): Promise<void> {
  const host = `${freshName()}.${deployment.domain}`;
  const version = `${freshName()}/1`;
  const join = async (node: string, signal: AbortSignal): Promise<WosClient> => {
    const client = await connectWos({ url: urlOf(deployment, "wos"), token: await issue(node), signal });
    defer((signal) => client.drain({ signal }));
    return client;
  };
  const caller = await check("WOS: connect and serve", async (signal) => {
    const server = await join(host, signal);
    await server.serve(version, async ({ data, files: [file] }) => ({
      data: file ? { file: await (await server.download(file)).text() } : data,
    }));
    return join(`${freshName()}.${deployment.domain}`, signal);
  });

  await check("WOS: find the server", async (signal) => {
    expectSame("the server found", (await caller.find(version, { signal })).join(), host);
  });
  await check("WOS: call and reply", async (signal) => {
    const data = { text: randomUUID() };
    expectSame(
      "the reply",
      (await caller.call(host, version, { name: "echo", data }, { signal })).data.text,
      data.text,
    );
  });
  await check("WOS: transfer a file", async (signal) => {
    const text = randomUUID();
    const files = [await caller.upload("smoke.txt", Buffer.from(text), { signal })];
    expectSame(
      "the file",
      (await caller.call(host, version, { name: "read", files }, { signal })).data.file,
      text,
    );
  });
}
