/** A data directory that an earlier build wrote must open in this one. Mend the code, never the recordings. */

import { appendFileSync, cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { putPeer } from "../../shared/core/mesh/routes.ts";
import { ApexClient, OK } from "../support/apex-client.ts";
import { HOLD } from "../support/apex-xml.ts";
import { hear, poll, publishOwn, tuple } from "../support/presence.ts";
import { Socket } from "../support/socket.ts";
import { addressOf, ask as askTopics, messagesIn, REQUEST, said, told } from "../support/topics.ts";
import { attachedTo, temporaryDirectory } from "./data-fixture.ts";
import { MINUTE, startForTest } from "./fixture.ts";
import { application } from "./wos-fixture.ts";

const RECORDINGS = join(import.meta.dirname, "../formats/data");

/** The recordings of one scene of record-data.ts, which is named by the end of a directory's name. */
function recordingsOf(scene?: "services" | "peers"): string[] {
  return readdirSync(RECORDINGS).filter((name) => /-(services|peers)$/.exec(name)?.[1] === scene);
}

/** Starts a stack on a copy of a recording. Gives its deployments, and what the recorded clients kept. */
async function reopen(name: string, domains = ["example.com"]) {
  const data = temporaryDirectory();
  cpSync(join(RECORDINGS, name), data, { recursive: true });
  const { at, ...kept } = JSON.parse(readFileSync(join(data, "recording.json"), "utf8"));
  // The stack's clock is set back to the recording, in which everything would otherwise have expired.
  for (const domain of domains)
    appendFileSync(join(data, domain, "journal.jsonl"), `${JSON.stringify(["clock", at - Date.now()])}\n`);
  // Forming the chain again would replace the peers' recorded tokens.
  const { deployments } = await startForTest({ data, domains, chain: false });
  return { deployment: deployments[0], deployments, ...kept };
}

test.for(recordingsOf())("%s gives up its token, held data, file and deadline", async (name) => {
  const { deployment, token, file } = await reopen(name);

  const betty = await attachedTo(deployment, "betty", token);
  expect(await betty.read(3)).toEqual(["one", "two", "three"]);
  const { url } = await (await application(deployment)).call("WOS_GetFile", { file: file.value });
  expect(await (await fetch(url)).text()).toBe("300");

  await deployment.clock.advance(55 * MINUTE);
  const fred = await attachedTo(deployment, "fred");
  expect(await fred.unread()).toEqual([]);
  await deployment.clock.advance(7 * MINUTE);
  expect(await fred.report()).toMatchObject({ transID: 7, destination: "wilma@example.com", code: 550 });
  expect(await (await attachedTo(deployment, "wilma")).unread()).toEqual([]);
});

test.for(recordingsOf("services"))("%s carries on a topic, presence and an inline entry", async (name) => {
  const { deployment, inline } = await reopen(name);
  const topic = "bowling";
  const [fred, wilma] = [await attachedTo(deployment, "fred"), await attachedTo(deployment, "wilma")];
  await fred.send(addressOf(fred, topic), "three", REQUEST);
  expect((await told(fred)).attributes.position).toBe("3");
  expect((await wilma.take()).content).toBe("three");
  expect(messagesIn(await askTopics(wilma, "history", { topic }))).toEqual(["1 one", "2 two", "3 three"]);

  const { tuples } = await poll(fred, wilma.name);
  expect(tuples).toMatchObject([{ attributes: { destination: "mailto:wilma@example.com" } }]);
  await deployment.clock.advance(MINUTE);
  const barney = await attachedTo(deployment, "barney");
  await publishOwn(wilma, tuple("mailto:wilma@b.example"));
  expect(await hear(barney)).toMatchObject({
    transID: "5",
    tuples: [{ attributes: { destination: "mailto:wilma@b.example" } }],
  });
  expect(await said(barney, "history", { topic })).toMatch(/^537/);

  const betty = await attachedTo(deployment, "betty", await deployment.issueToken("betty@example.com"));
  expect(await betty.read(1)).toEqual(["inline"]);
  await betty.socket.ping();
  await deployment.clock.advance(6 * MINUTE);
  fred.socket.send(`MSG again~the-inline-message\n${inline}`);
  expect(await fred.answerTo("again~the-inline-message")).toEqual(OK);
  expect(await betty.unread()).toEqual([]);
});

test.for(recordingsOf("peers"))("%s dials its peer with the token in Parameter Store", async (name) => {
  const [near, far] = (await reopen(name, ["example.com", "b.example"])).deployments;
  // The peer listens on another port now. Given no token, `putPeer` keeps the one that is stored.
  await putPeer(near, near.domain, { domain: far.domain, apexUrl: far.apexUrl });
  const socket = await Socket.open(far.apexUrl, { token: far.tokens["wilma@b.example"] });
  const wilma = await new ApexClient(socket, "wilma@b.example").attach();
  await (await attachedTo(near, "fred")).send(wilma.name, "across", HOLD);
  expect(await wilma.read(1)).toEqual(["across"]);
});
