/** A shared tab that has been away, when sending it what it missed takes many invocations. */

import { expect, onTestFinished, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { Relay } from "../formats/relay.ts";
import { attached, BARNEY, FRED, held } from "../formats/scenes/stage.ts";
import { SHARED } from "../support/apex-xml.ts";

test.for([
  ["in one go", 0],
  ["though its socket is replaced on the way", 1],
])("a tab gets every report that a sibling has acknowledged, %s", async ([, reconnections]) => {
  const relay = await Relay.open();
  onTestFinished(() => relay.close());
  const [asker, sibling] = [
    await attached(relay, FRED, "asker", SHARED),
    await attached(relay, FRED, "sibling", SHARED),
  ];
  const numbers = Array.from({ length: 12 }, (_, index) => index + 1);
  for (const n of numbers) await asker.request(held(BARNEY, n));
  await asker.leave();
  await (await attached(relay, BARNEY)).read();
  expect(await sibling.read()).toHaveLength(numbers.length);
  await relay.advance(MINUTE);

  // Each invocation has time for one report.
  relay.ports.settings.tuning = { ...relay.ports.settings.tuning, pageItems: 1, runMs: 0 };
  const missed = SHARED.replace("/>", `><missed ms='${2 * MINUTE}'/></option>`);
  for (let lost = 0; lost < reconnections; lost++)
    await (await attached(relay, FRED, "lost", missed)).leave();
  const back = await attached(relay, FRED, "back", missed);
  await relay.advance(MINUTE);
  const reported = (await back.read()).map((payload) =>
    Number(/<statusResponse transID='(\d+)'/.exec(payload)[1]),
  );
  expect(new Set(reported)).toEqual(new Set(numbers));
  expect(relay.timers.filter(({ body }) => body.includes("catch-up"))).toEqual([]);
});
