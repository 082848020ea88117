/** A shared tab that has been away, when sending it what it missed takes many invocations. */

import { expect, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { DEFAULT_SETTINGS } from "../../shared/core/settings.ts";
import { HOLD, SHARED, statusRequest } from "../support/apex-xml.ts";
import { BARNEY, FRED, Scene } from "./service-races/scene.ts";

const REPORT = /<statusResponse transID='(\d+)'/;
const MISSED = SHARED.replace("/>", `><missed ms='${10 * MINUTE}'/></option>`);

test.for([
  ["on its first socket", 0],
  ["though a socket is lost on the way", 1],
])("a tab gets every report that a sibling has acknowledged, %s", async ([, lostSockets]) => {
  // Each invocation has time for one report.
  const scene = new Scene({ tuning: { ...DEFAULT_SETTINGS.tuning, pageItems: 1, runMs: 0 } });
  const [asker, sibling] = [await scene.attach(FRED, SHARED), await scene.attach(FRED, SHARED)];
  const numbers = Array.from({ length: 30 }, (_, index) => index + 1);
  for (const n of numbers) await asker.data(BARNEY, "<n/>", HOLD + statusRequest(n));
  await asker.close();
  for (const reader of [await scene.attach(BARNEY), sibling]) {
    await scene.pass(MINUTE);
    for (const delivery of reader.heard(/<data /)) await reader.answer(delivery);
  }
  await scene.pass(MINUTE);

  for (let lost = 0; lost < lostSockets; lost++) (await scene.attach(FRED, MISSED)).vanish();
  const back = await scene.attach(FRED, MISSED);
  await scene.pass(MINUTE);
  const kept = back.heard(REPORT).filter(({ id }) => id.endsWith("~k"));
  expect(new Set(kept.map(({ payload }) => Number(REPORT.exec(payload)[1])))).toEqual(new Set(numbers));
  expect(() => scene.takeTimer("catch-up")).toThrow("no timer");
});
