/** A refusal says why, and whether to try again, at every door. */

import { expect } from "vitest";
import { readFrames } from "../support/apex-frames.ts";
import { attach, data, readXml } from "../support/apex-xml.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { ask } from "../support/topics.ts";

const test = testOnOwnStack({});

/** Connects as fred, and gives a function that sends a MSG and gives the attributes of its answer. */
async function asking({ deployment, world }, query, rate?: number) {
  const token = await deployment.issueToken(world.name("fred"), { rate });
  const socket = await world.open(deployment.apexUrl, { token, query });
  let answered: (attributes: Record<string, string>) => void;
  socket.listen((message) => answered(readXml(readFrames(message)[0].payload).attributes));
  return (payload: string) =>
    new Promise<Record<string, string>>((resolve) => {
      answered = resolve;
      socket.send(`MSG 1\n${payload}`);
    });
}

test("an error says its reason only to a client that has asked", async ({ deployment, world }) => {
  const plain = await asking({ deployment, world }, { lean: "1" });
  const curious = await asking({ deployment, world }, { reasons: "1" });
  const forbidden = attach(world.name("barney"), 1);
  expect(await plain(forbidden)).toEqual({ code: "537" });
  expect(await curious(forbidden)).toEqual({ code: "537", reason: "forbidden", temporary: "false" });
});

test("past its rate, a sender is told how long to wait", async ({ deployment, world }) => {
  const request = await asking({ deployment, world }, { lean: "1", reasons: "1" }, 2);
  const datagram = data({ from: world.name("fred"), to: [world.name("barney")], content: "hello" });
  let answer = await request(datagram);
  for (let count = 0; count < 100 && !answer.code; count++) answer = await request(datagram);
  expect(answer).toMatchObject({ code: "421", reason: "rate-limited", temporary: "true" });
  expect(Number(answer.retryAfter)).toBeGreaterThan(0);
});

test("a service's reply and an HTTP problem tell a taken name from a missing topic", async ({
  deployment,
  world,
}) => {
  const fred = await world.attach("fred");
  await ask(fred, "createtopic", { topic: "quarry" });
  expect((await ask(fred, "createtopic", { topic: "quarry" })).attributes).toEqual({
    code: "553",
    transID: "7",
    reason: "name-taken",
    temporary: "false",
  });
  const response = await fetch(`${deployment.httpUrl}/v1/topics/lodge`, {
    method: "DELETE",
    headers: { authorization: `Bearer ${await deployment.issueToken(fred.name)}` },
  });
  expect(await response.json()).toMatchObject({ status: 404, reason: "no-such-topic", temporary: false });
});
