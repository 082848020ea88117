/** The races of the writes by which a request with a key runs once. */

import { runOnce } from "../../../shared/apex/api/repeats.ts";
import { ApexError } from "../../../shared/apex/codec/error.ts";
import { MINUTE } from "../../../shared/core/limits.ts";
import { type Races, Scene } from "./scene.ts";

const KEY = { id: "key", fingerprint: "request", attemptId: "attempt", keepsResult: true };
const TAKING_OVER = /^update idempotency#.* takenOver/;
const LEAVING = /^update idempotency#\S+ key state$/;
const ACCEPTING = /^update idempotency#.* answer/;

/** Tries of one request, whose work is a launch, so that it can be held and counted. */
function tries() {
  const scene = new Scene();
  const attempt = (failure?: Error, scope?: string) =>
    scene
      .run((context) =>
        runOnce(context, { ...KEY, scope }, async ({ again }) => {
          if (failure) throw failure;
          await context.launcher.launch("work", { again, scope }, "httpUrl");
          return "done";
        }),
      )
      .catch((error) => error);
  return { scene, attempt };
}

const REFUSED = new ApexError(553, "refused");
const FAILED = new Error("failed");

/** A first try fails, and is slow to say so. A second takes over and is at work. A third must then wait for that. */
async function thirdTryWaits(failure: Error, lateWrite: RegExp): Promise<boolean> {
  const { scene, attempt } = tries();
  const first = await scene.holdBefore(lateWrite, () => attempt(failure));
  await scene.holdBefore(/^launch/, attempt);
  await first();
  return waits(scene, attempt);
}

/** Whether a try gives the one that is at work some time to finish, before it does the work itself. */
async function waits(scene: Scene, attempt: () => Promise<unknown>): Promise<boolean> {
  const began = scene.now;
  await attempt();
  return scene.now > began;
}

export const RACES: Races = {
  async "a slow try stores its result again, and for ever, after its key has been erased"() {
    const { scene, attempt } = tries();
    const first = await scene.holdBefore(ACCEPTING, attempt);
    await scene.table.delete(scene.items(/^idempotency#/)[0]);
    await first();
    return scene.items(/^idempotency#/).length === 0;
  },
  "a slow refusal frees the key of a repeat that is at work, and a third try runs beside it": () =>
    thirdTryWaits(REFUSED, /^delete idempotency#/),
  "a slow failure gives up the key of a repeat that is at work, and a third try runs beside it": () =>
    thirdTryWaits(FAILED, LEAVING),
  async "two repeats find a dead first try, and both take over at once"() {
    const { scene, attempt } = tries();
    await scene.holdBefore(/^launch/, attempt);
    scene.now += MINUTE;
    const second = await scene.holdBefore(TAKING_OVER, attempt);
    await scene.holdBefore(/^launch/, attempt);
    return waits(scene, second);
  },
  async "a repeat runs a request again that has just been done"() {
    const { scene, attempt } = tries();
    const first = await scene.holdBefore(/^launch/, attempt);
    const second = await scene.holdBefore(TAKING_OVER, attempt);
    await first();
    await second();
    return scene.launches.length === 1;
  },
  async "a slow request's result for a deleted topic answers its repeat for the next, where nothing was done"() {
    const { scene, attempt } = tries();
    const old = await scene.holdBefore(ACCEPTING, () => attempt(undefined, "old"));
    await attempt(FAILED, "next");
    await old();
    await attempt(undefined, "next");
    return scene.launches.some(({ scope }) => scope === "next");
  },
  async "two repeats each free a key that was used for a deleted topic, and both run for the next"() {
    const { scene, attempt } = tries();
    await attempt(undefined, "old");
    const first = await scene.holdBefore(/^delete idempotency#/, () => attempt(undefined, "next"));
    await attempt(undefined, "next");
    await first();
    return scene.launches.filter(({ scope }) => scope === "next").length === 1;
  },
};
