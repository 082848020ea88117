/** Erasing a user long after its data was stored, and among many others' tokens. */

import { expect } from "vitest";
import { backend } from "../../client/backend.ts";
import { issueToken } from "../../shared/core/identity/tokens.ts";
import { DAY, HOUR } from "../../shared/core/limits.ts";
import { HOLD } from "../support/apex-xml.ts";
import { HttpCaller } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

let onCall: ((call) => undefined) | undefined;
const test = testOnOwnStack({ props: { maxHold: "90d" }, onCall: (call) => onCall?.(call) });
const apiOf = ({ httpUrl: url, adminToken: token }) => backend({ url, token });

test("the table deletes an item within an hour of its expiry, and not before", async ({
  deployment,
  clock,
}) => {
  const { table } = deployment;
  const key = { pk: "probe", sk: "expiring" };
  await table.put({ ...key, ttl: Math.ceil((clock.now() + 3 * HOUR) / 1000) });
  await clock.advance(2.9 * HOUR);
  expect(await table.get(key)).toBeDefined();
  await clock.advance(1.2 * HOUR);
  expect(await table.get(key)).toBeUndefined();
});

test("tokens that earlier releases listed are found, and the list is read only once", async ({
  world,
  deployment,
  clock,
}) => {
  const { table, domain } = deployment;
  /** Issues a token as earlier releases did, without an index entry. */
  const listed = async (name) => {
    const earlier = { put: ({ indexed, ...item }) => item.pk !== "tokens" || table.put(item) };
    return issueToken(earlier, { domain, kind: "endpoint", name, now: clock.now() });
  };
  const statusOf = async ({ token }) =>
    (await new HttpCaller(deployment, token).call("GET", "/v1/token")).status;
  const [fred, barney, wilma, betty] = ["fred", "barney", "wilma", "betty"].map((who) => world.name(who));
  const old = [await listed(fred), await listed(world.name("barney/phone")), await listed(betty)];
  await apiOf(deployment).erase(fred);

  const late = [await listed(wilma), { token: await deployment.issueToken(barney) }];
  const listings = [];
  onCall = ({ action, body }) =>
    void (action === "Query" && body.includes('"tokens"') && listings.push(body));
  for (const name of [barney, wilma]) await apiOf(deployment).erase(name);
  onCall = undefined;
  expect(listings).toEqual([]);
  expect(await Promise.all([...old, ...late].map(statusOf))).toEqual([401, 401, 200, 401, 401]);
  const names = (await deployment.items()).filter(({ pk }) => pk === "tokens").map(({ name }) => name);
  expect(names.filter((name) => [fred, barney, world.name("barney/phone")].includes(name))).toEqual([]);
});

test("what a subaddress has held for 65 days does not reach its next holder", async ({
  world,
  deployment,
  clock,
}) => {
  const fred = await world.attach("fred");
  await fred.send(world.name("barney/phone"), "private", HOLD);
  await world.end();
  await clock.advance(65 * DAY);
  await apiOf(deployment).erase(world.name("barney"));
  const next = await world.attach("barney/phone");
  await clock.settle();
  expect(await next.unread()).toEqual([]);
}, 60_000);
