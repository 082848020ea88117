import { expect } from "vitest";
import { DAY, HOUR, MINUTE } from "../../shared/core/limits.ts";
import { HOLD } from "../support/apex-xml.ts";
import { numbered } from "../support/expectations.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const logged = [];
const test = testOnOwnStack({ props: { mailboxMessages: 500 }, onLog: ({ text }) => void logged.push(text) });

test("what is acknowledged frees its room, though others of its bundle stay unanswered", async ({
  world,
  clock,
  deployment,
}) => {
  const [fred, barney] = await Promise.all([world.attach("fred"), world.attach("barney", { batch: "1" })]);
  for (const first of numbered(12).map((n) => 100 * Number(n))) {
    await fred.sendAll(barney.name, numbered(100, first), HOLD);
    barney.accept(...(await barney.takeMany(100)).filter((_, index) => index % 50 !== 0));
    await barney.socket.ping();
    await clock.settle();
  }
  const record = (await deployment.items()).find(({ name }) => name === barney.name);
  expect([...(record.done ?? [])].length).toBeLessThan(300);
  const unanswered = numbered(24).map((n) => String(50 * Number(n)));
  expect(await (await world.takeOver("barney")).read(24)).toEqual(unanswered);
});

test("a sweep that is long overdue raises the alarm, while the data can still be saved", async ({
  world,
  clock,
}) => {
  await (await world.attach("fred")).send(world.name("barney"), "precious", HOLD);
  await clock.advance(10 * DAY);
  expect(logged.join()).not.toContain("OverdueSweeps");
  // The deadline function is out of action from before the sweep is due until long after.
  await clock.jump(2 * DAY + 13 * HOUR);
  await clock.advance(5 * MINUTE);
  expect(logged.join()).toContain('"OverdueSweeps":1');
  await clock.advance(20 * DAY);
  expect(await (await world.attach("barney")).read(1)).toEqual(["precious"]);
});
