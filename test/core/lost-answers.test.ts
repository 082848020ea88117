/** The AWS SDK sends a write again when its answer is lost, so a write can be refused by its own first effect. */

import { expect, onTestFinished, test } from "vitest";
import { Relay } from "../formats/relay.ts";
import { data, HOLD, readXml, select } from "../support/apex-xml.ts";

const [FRED, BARNEY] = ["fred@example.com", "barney@example.com"];

test("held data that took the window's last place without hearing so is still sent in its turn", async () => {
  const relay = await Relay.open();
  onTestFinished(() => relay.close());
  const { table, settings } = relay.ports;
  settings.tuning = { ...settings.tuning, windowEntries: 2 };
  const [fred, barney] = [relay.client(FRED), relay.client(BARNEY)];
  await Promise.all([fred.attach(), barney.attach()]);
  const send = (n) =>
    fred.request(data({ from: FRED, to: [BARNEY], options: [HOLD], content: `<n>${n}</n>` }));

  await send(1);
  const update = table.update.bind(table);
  let repeated = 0;
  table.update = async (key, change, when) => {
    if (change.add?.reserved && repeated++ === 0) await update(key, change, when);
    return update(key, change, when);
  };
  await send(2);
  await send(3);

  const numbers = (await barney.read()).map(
    (payload) => select(readXml(payload), "data-content", "n")[0].text,
  );
  expect(numbers).toEqual(["1", "2", "3"]);
});
