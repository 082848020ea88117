/** The index entry by which erasing finds a subaddress's presence must last as long as that does. */

import { expect, test } from "vitest";
import { DAY, HOUR } from "../../shared/core/limits.ts";
import { Scene } from "./service-races/scene.ts";

test("it is renewed for a client that is online at every midnight", async () => {
  const scene = new Scene();
  scene.now += 23 * HOUR;
  let phone = await scene.attach("barney/phone@example.com");
  for (let day = 0; day < 20; day++) {
    scene.now += 2 * HOUR;
    await phone.close();
    scene.now += DAY - 2 * HOUR;
    phone = await scene.attach(phone.address);
  }
  const [entry] = scene.items(/^user#\S+ presence#/);
  const record = scene.items(/^presence#\S+ entry/).find(({ publisher }) => publisher === phone.address);
  expect(entry.ttl).toBeGreaterThan(record.ttl);
});
