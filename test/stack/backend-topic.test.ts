/** A topic of `backend()` does what an endpoint's does. */

import { expect } from "vitest";
import { backend } from "../../client/backend.ts";
import { positions, uniqueName } from "../sdk/rooms.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const test = testOnOwnStack({});
const from = "fred@example.com";
const apiOf = ({ httpUrl, adminToken }) => backend({ url: httpUrl, token: adminToken });

test("publish takes confirm, on the same terms", async ({ deployment }) => {
  const topic = await apiOf(deployment).createTopic(uniqueName(), { owner: from });
  expect(await topic.publish("typing", { from, transient: true, confirm: false })).toEqual({});
  await expect(topic.publish("lost", { from, confirm: false })).rejects.toThrow("only for a transient");
  expect(await topic.publish("kept", { from, confirm: true })).toEqual({ position: 1 });
});

test("members are added and removed by the list", async ({ deployment }) => {
  const topic = await apiOf(deployment).createTopic(uniqueName());
  const users = Array.from({ length: 12 }, (_, at) => `barney${10 + at}@example.com`);
  await topic.addMember(users);
  await topic.removeMember(users.slice(0, 2));
  expect(await topic.members()).toEqual(users.slice(2));
});

test("history does not join the pages of a deleted topic and its successor", async ({ deployment }) => {
  const name = uniqueName();
  async function fill(text: string) {
    const topic = await apiOf(deployment).createTopic(name, { owner: from });
    for (let count = 0; count < 6; count++) await topic.publish(text, { from });
    return topic;
  }
  // Six of these are more than one page.
  const first = await fill("x".repeat(200_000));
  expect(positions(await first.history())).toEqual([1, 2, 3, 4, 5, 6]);

  // The token is fetched before each request, so the topic is replaced between the two pages.
  let requests = 0;
  async function token() {
    if (++requests === 2) await first.delete().then(() => fill("the successor's"));
    return deployment.adminToken;
  }
  await expect(backend({ url: deployment.httpUrl, token }).topic(name).history()).rejects.toMatchObject({
    code: 553,
    reason: "no-such-topic",
  });
  expect(requests).toBe(2);
});
