/** More data for one full mailbox at a peer than the forwarder reads ahead. */

import { expect } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { HOLD } from "../support/apex-xml.ts";
import { testOnChain } from "../support/chain.ts";
import { numbered } from "../support/expectations.ts";
import { WOS_FUNCTIONS } from "../support/stack.ts";

const test = testOnChain({
  lazyFunctions: WOS_FUNCTIONS,
  propsByDomain: { "c.example": { mailboxMessages: 3 } },
});

test("1,200 held for a full mailbox delay nobody else", { timeout: 5 * MINUTE }, async ({ b, c, mesh }) => {
  const [barney, dino, betty] = await Promise.all([b.attach("barney"), b.attach("dino"), c.attach("betty")]);
  const to = c.name("wilma");
  for (const n of numbered(24)) await barney.sendAll(to, numbered(50, 50 * Number(n)), HOLD);
  await barney.send(betty.name, "hello", HOLD);
  expect(await betty.read(1)).toEqual(["hello"]);
  // The recipient's reserve is for other senders, who are not behind the first one's data either.
  await dino.send(to, "urgent", HOLD);
  await mesh.settle();
  expect(await (await c.attach("wilma")).read(4)).toEqual([...numbered(3), "urgent"]);
});
