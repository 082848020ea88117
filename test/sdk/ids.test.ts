import { randomBytes } from "node:crypto";
import { expect, onTestFinished, vi } from "vitest";
import { randomTransID } from "../../client/index.ts";
import { test } from "./fixture.ts";
import { room } from "./rooms.ts";

test("two calls that draw the same transID are each answered", async ({ sdk }) => {
  const { own } = await room(sdk);
  // The SDK draws its random bytes in bulk, and uses 16 for a publication: a transID and a key.
  const draw = vi.spyOn(crypto, "getRandomValues");
  onTestFinished(() => draw.mockRestore());
  draw.mockImplementationOnce((bytes) => {
    bytes.set(randomBytes(bytes.length));
    for (const at of [4, 20]) bytes.fill(7, at, at + 4);
    return bytes;
  });
  while (draw.mock.calls.length === 0) randomTransID();
  const published = await Promise.all([own.publish("one"), own.publish("two")]);
  expect(published).toEqual([{ position: 1 }, { position: 2 }]);
});
