/** What format 2 kept on the accounts of topics' users must count in every later release. Mend the code, never the recording. */

import { expect, test } from "vitest";
import { MINUTE } from "../../shared/core/limits.ts";
import { member } from "../support/topics.ts";
import { open, recording } from "./recorded.ts";
import { operate, publish } from "./scenes/accounts.ts";
import { BARNEY, FRED, WILMA } from "./scenes/stage.ts";

test("stored bytes count towards the limit, and both feeds of one socket are served", async () => {
  const relay = await open(recording("accounts"));
  relay.ports.settings.topicBytesPerUser = 25_000;
  await publish(relay, "y".repeat(10_000)).catch(() => {});
  await publish(relay, "small");
  const posts = await relay.client(BARNEY).read();
  expect(posts.map((post) => /position='(\d+)'[^>]*>(\w{5})/.exec(post)?.slice(1).join(" "))).toEqual([
    "2 small",
    "2 small",
  ]);
});

test("the room that a dead addition had taken comes free", async () => {
  const relay = await open(recording("accounts"));
  relay.ports.settings.membersPerTopic = 3;
  await relay.advance(MINUTE);
  await operate(relay, FRED, "addmember", {}, member(WILMA));
  expect((await relay.client(FRED).read()).at(-1)).toContain("code='250'");
});
