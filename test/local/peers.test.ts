import { expect, test } from "vitest";
import { listPeers } from "../../shared/core/mesh/routes.ts";
import { WOS_FUNCTIONS } from "../support/stack.ts";
import { attached, connect, heldData, open, startForTest } from "./fixture.ts";

test("only peers notice that a deployment is silent or down", async () => {
  const [b] = (await startForTest({ domains: ["b.example"] })).deployments;
  const token = await b.issueToken("a.example", "peer");
  const dialPeer = () => open(`${b.apexUrl}?token=${token}`);
  await b.setReachable("silent");
  const [relay, wilma] = await Promise.all([dialPeer(), connect(b, "wilma")]);
  relay.socket.send("MSG lost <bind relay='a.example' transID='1'/>");
  expect(await wilma.ask("PING")).toBe("PONG");
  await b.setReachable("up");
  expect(await relay.ask("PING")).toBe("PONG");

  await b.setReachable("down");
  expect(await relay.closed).toBe(1006);
  await expect(dialPeer()).rejects.toThrow("503");
  expect(await wilma.ask("PING")).toBe("PONG");
  await b.setReachable("up");
});

test("several domains form a chain, each with its own settings", async () => {
  const strict = [];
  const { deployments } = await startForTest({
    domains: ["a.example", "b.example", "c.example"],
    lazyFunctions: WOS_FUNCTIONS,
    propsByDomain: { "b.example": { strictAccess: true } },
    editTemplate: (template) => strict.push(JSON.stringify(template).includes("strictAccess")),
  });
  expect(strict).toEqual([false, true, false]);
  const peers = await Promise.all(deployments.map(({ table }) => listPeers(table)));
  expect(peers.map((each) => each.map(({ routes }) => routes.join()))).toEqual([
    ["b.example,c.example"],
    ["a.example", "c.example"],
    ["b.example,a.example"],
  ]);
  const [fred, wilma] = await Promise.all([
    attached(deployments[0], "fred"),
    attached(deployments[2], "wilma"),
  ]);
  expect(await fred.ask(heldData("fred@a.example", "wilma@c.example"))).toMatch(/^RPY 2/);
  expect(await wilma.next()).toContain("strike");
});
