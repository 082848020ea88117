/** Tries every cell of `tables.ts` on the real bundles, in a deployment that has a peer. */

import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { LocalStack } from "../../infra/local/index.ts";
import { SERVICES } from "../../shared/apex/services/index.ts";
import { Mesh, type Site } from "../support/chain.ts";
import { startTestStack } from "../support/stack.ts";
import type { Trial } from "./attempts.ts";
import { CALLERS, type Caller, type Door, fresh, TOPIC } from "./callers.ts";
import { Changes } from "./changes.ts";
import { Peer } from "./peer.ts";
import { Scene } from "./scene.ts";
import type { Row } from "./table.ts";
import { TABLES } from "./tables.ts";

const changes = new Changes();
let stack: LocalStack;
let peer: Peer;
let scene: Scene;

beforeAll(async () => {
  stack = await startTestStack({ props: { identityRate: 10_000 }, onCall: changes.note });
  const mesh = new Mesh(stack.deployments);
  peer = await Peer.start(mesh.sites[0] as Site);
  scene = await Scene.open(mesh, peer);
});
afterAll(async () => {
  await stack?.stop();
  peer?.stop();
});

async function isShut(door: Door, caller: Caller): Promise<boolean> {
  if (door === "http") return (await caller.http("GET", `/v1/topics/${TOPIC}/members`)).code === 537;
  return scene.site.open(scene.site.target.apexUrl, { token: caller.token }).then(
    () => false,
    (error) => /40[13]/.test(error.message),
  );
}

/** What happens when `caller` tries, in the notation of a cell. Anything that no cell can say is spelt out. */
async function outcomeOf({ door, attempt }: Row, caller: Caller): Promise<string> {
  if (caller.identity.shut?.[door]) return (await isShut(door, caller)) ? "-" : "the door is open";

  const number = fresh();
  const start = { scene, caller, number, word: `w${number}w` };
  const trial: Trial = { ...start, given: (await attempt.given?.(start)) ?? "" };
  await scene.settle();
  changes.forget();
  const { code, text } = await (attempt.by[door] as NonNullable<Row["attempt"]["by"][Door]>)[1](trial);
  await scene.settle();
  const changed = await changes.beyondAnswering(caller, scene.site.deployment);

  if (code === 250 && attempt.spoils) scene.spoil();
  if (code === 250 && (await attempt.worked(trial, text))) return "yes";
  const verdict = code === 250 ? "void" : String(code);
  return changed.length === 0 ? verdict : `${verdict}, but with ${changed.join("; ")}`;
}

describe.each(TABLES)("$title", ({ variation, rows }) => {
  test.each(rows)("$name, by $door", async (row) => {
    const wrong: string[] = [];
    await scene.keepAlive();
    for (const { caller, expected } of row.cells) {
      await scene.arrange(variation);
      const found = await outcomeOf(row, scene.caller(caller));
      if (found !== expected) wrong.push(`${caller} should get ${expected}, and got ${found}`);
    }
    expect(wrong, wrong.join("\n")).toEqual([]);
  });
});

/** Each as `OPERATION by DOOR`. */
function waysIn(): string[] {
  const types = readFileSync(new URL("../../shared/apex/codec/types.ts", import.meta.url), "utf8");
  const ofProtocol = /type Operation =([^;]+);/.exec(types)?.[1]?.toLowerCase().match(/\w+/g) ?? [];
  const ofServices = SERVICES.flatMap(({ operations }) => operations).flatMap((operation) => {
    // An operation has an object for each of its doors. One without any takes datagrams as they are.
    const doors = Object.entries(operation)
      .filter(([key, value]) => typeof value === "object" && key !== "input" && key !== "actsAs")
      .map(([key]) => key);
    return (doors.length > 0 ? doors : ["socket"]).map((door) => `${operation.name} by ${door}`);
  });
  return [...[...ofProtocol, "answer"].map((name) => `${name} by socket`), ...ofServices];
}

test("every operation has a row for each of its doors, with all the usual callers", () => {
  const usual = Object.keys(CALLERS).filter((name) => name !== "blocked/tab");
  const whole = TABLES.flatMap(({ rows }) => rows).filter(({ cells }) =>
    usual.every((name) => cells.some(({ caller }) => caller === name)),
  );
  const covered = new Set(whole.map(({ door, attempt }) => `${attempt.by[door]?.[0]} by ${door}`));
  expect([...covered].sort()).toEqual(waysIn().sort());
});
