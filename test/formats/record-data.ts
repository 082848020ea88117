/**
 * `npx tsx test/formats/record-data.ts NAME` records the data directories that test/local/upgrade.test.ts opens:
 * `NAME`, `NAME-services` and `NAME-peers`. One that exists is left alone, since a recording never changes.
 */

import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { connectWos } from "../../client/index.ts";
import { type Deployment, startLocalStack } from "../../infra/local/index.ts";
import { DAY, HOUR } from "../../shared/core/limits.ts";
import { ApexClient } from "../support/apex-client.ts";
import { data, HOLD, timing } from "../support/apex-xml.ts";
import { ask, publishOwn, subscribe, tuple } from "../support/presence.ts";
import { Socket } from "../support/socket.ts";
import { addressOf, member, REQUEST, said, told } from "../support/topics.ts";

const [name] = process.argv.slice(2);
if (!name) throw new Error("Give the recording a name, such as the release's version.");

async function attached(deployment: Deployment, user: string, query = {}): Promise<ApexClient> {
  const address = `${user}@example.com`;
  const token = deployment.tokens[address] ?? (await deployment.issueToken(address));
  return new ApexClient(await Socket.open(deployment.apexUrl, { token, query }), address).attach();
}

/** A token, held data, a deadline and a file. */
async function heldData(deployment: Deployment): Promise<object> {
  const { wosUrl, tokens, clock, issueToken } = deployment;
  const fred = await attached(deployment, "fred");
  for (const content of ["one", "two", "three"]) await fred.send("betty@example.com", content, HOLD);
  const deadline = timing({ noLaterThan: HOUR, reportErrors: true, transID: 7 });
  await fred.send("wilma@example.com", "soon", HOLD, deadline);
  const token = await issueToken("betty@example.com", { expiresAt: clock.now() + DAY });

  const alpha = await connectWos({ url: wosUrl, token: tokens["alpha.example.com"] });
  const file = await alpha.upload("score.txt", Buffer.from("300"));
  await alpha.drain();
  return { token, file };
}

/** A topic with its log and a subscriber, a presence entry with a subscriber, and an unanswered inline entry. */
async function services(deployment: Deployment): Promise<object> {
  const fred = await attached(deployment, "fred", { lean: "1" });
  const [barney, wilma] = [await attached(deployment, "barney"), await attached(deployment, "wilma")];
  const topic = "bowling";
  await said(fred, "createtopic", { topic }, member(wilma.name));
  for (const content of ["one", "two"]) {
    await fred.send(addressOf(fred, topic), content, REQUEST);
    await told(fred);
  }
  await said(wilma, "subscribe", { topic, duration: 3600 });

  await publishOwn(wilma, tuple("mailto:wilma@example.com"));
  await ask(barney, subscribe(wilma.name, 5));

  const betty = await attached(deployment, "betty");
  const inline = data({ from: fred.name, to: [betty.name], content: "inline", options: [HOLD] });
  fred.socket.send(`MSG once~the-inline-message\n${inline}`);
  await betty.take();
  return { inline };
}

/** Stops the stack while the scene's clients are still attached, as someone usually is. */
async function record(
  directory: string,
  domains: string[],
  play?: (deployment: Deployment) => Promise<object>,
): Promise<void> {
  const path = fileURLToPath(new URL(`data/${directory}`, import.meta.url));
  if (existsSync(path)) return;
  const stack = await startLocalStack({ data: path, domains });
  const [deployment] = stack.deployments;
  try {
    const kept = await play?.(deployment);
    await deployment.clock.settle();
    const recording = { at: deployment.clock.now(), ...kept };
    writeFileSync(join(path, "recording.json"), `${JSON.stringify(recording, null, 2)}\n`);
  } finally {
    await stack.stop();
  }
}

await record(name, ["example.com"], heldData);
await record(`${name}-services`, ["example.com"], services);
// Two deployments of one stack become peers as it starts, and each keeps the other's token in Parameter Store.
await record(`${name}-peers`, ["example.com", "b.example"]);
