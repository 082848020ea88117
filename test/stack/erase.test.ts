/** A user who has used every feature is erased, and then the whole table, the queues and the timers are searched. */

import { ReceiveMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { expect } from "vitest";
import { backend } from "../../client/backend.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { senderTag } from "../../shared/core/mailbox/index.ts";
import { digest } from "../../shared/core/values/digest.ts";
import { ApexClient } from "../support/apex-client.ts";
import { HOLD, SHARED, statusRequest, timing } from "../support/apex-xml.ts";
import { Witness } from "../support/handlers/witness.ts";
import { HttpCaller } from "../support/http-api.ts";
import { startIdentityProvider } from "../support/identity-provider.ts";
import { declared, kindOf } from "../support/key-kinds.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { ask, grant, publishOwn, subscribe, tuple, watch } from "../support/presence.ts";
import { member, said } from "../support/topics.ts";

const { issuer, sign } = await startIdentityProvider();

const witness = await Witness.start();
const test = testOnOwnStack({
  props: {
    oidcIssuer: issuer,
    oidcJwksUrl: issuer,
    oidcAudience: "web",
    oidcEndpointClaim: "alias",
    // With so few, every report is written to the budget at once.
    reportsPerHour: 50,
  },
  onMessage: { support: "test/support/handlers/on-message.ts" },
  onAway: "test/support/handlers/on-away.ts",
  onLog() {},
});

function jwtFor(clock, alias) {
  const iat = Math.floor(clock.now() / SECOND);
  return sign({ iss: issuer, aud: "web", sub: "subject", alias, iat, exp: iat + 3600 });
}

async function queuedBodies(deployment) {
  const { endpoint, region, accessKeyId, secretAccessKey } = deployment.aws;
  const sqs = new SQSClient({ endpoint, region, credentials: { accessKeyId, secretAccessKey } });
  const bodies = [];
  for (const { url, visible } of await deployment.queues()) {
    if (visible === 0) continue;
    const { Messages = [] } = await sqs.send(
      new ReceiveMessageCommand({ QueueUrl: url, MaxNumberOfMessages: 10, VisibilityTimeout: 0 }),
    );
    expect(Messages, `all that is in ${url}`).toHaveLength(visible);
    bodies.push(...Messages.map(({ Body }) => Body));
  }
  sqs.destroy();
  return bodies;
}

/** Everything stored that has one of the addresses, its digest or its tag. Every item must be of a declared kind. */
async function search(deployment, addresses) {
  const traces = addresses.flatMap((address) => [address, digest(address), senderTag(address)]);
  const hasTrace = (text) => traces.some((trace) => text.includes(trace));
  const textOf = (item) => JSON.stringify(item, (_, value) => (value instanceof Set ? [...value] : value));
  const all = await deployment.items();
  expect(all.filter((item) => !kindOf(item))).toEqual([]);
  const items = all.filter((item) => hasTrace(textOf(item)));
  return {
    items,
    text: textOf(items),
    forms: [...new Set(items.map((item) => kindOf(item).form))].sort(),
    queued: (await queuedBodies(deployment)).filter(hasTrace),
    timers: (await deployment.schedules()).map(({ input }) => input).filter(hasTrace),
  };
}

/** Fred does so. What he keeps to himself has the word `private`, and what he gives to others has `given`. */
async function useEveryFeature({ world, deployment, clock }) {
  const api = backend({ url: deployment.httpUrl, token: deployment.adminToken });
  const [name, betty] = [world.name("fred"), world.name("betty")];
  const [barney, wilma] = [await world.attach("barney"), await world.attach("wilma")];
  const open = async (as, token) => new ApexClient(await world.open(deployment.apexUrl, { token }), as);
  const fred = await (await open(name, await jwtFor(clock, name))).attach();
  const phone = await world.attach("fred/phone");
  const http = new HttpCaller(deployment, (await api.issueToken(name)).token);
  const succeeds = async (...request) => expect((await http.call(...request)).status).toBeLessThan(300);

  // Access entries: his own, a subaddress's, and another's that names him.
  await grant(fred, barney.name, "all:all");
  await grant(phone, barney.name, "all:all");
  await grant(wilma, name, "all:all");

  // Live and inline messages both ways, and one that he puts off at the end.
  for (const options of [[], [HOLD]]) {
    await fred.send(barney.name, "given", ...options);
    await barney.receive();
    await barney.send(name, "private", ...options);
    await fred.receive();
  }
  await barney.send(phone.name, "private", HOLD);

  // Held, timed and tracked messages both ways, which wake `onAway`.
  const till = world.name("fred/till");
  await barney.send(till, "private", HOLD, statusRequest(1));
  await barney.send(till, "private", HOLD, timing({ noLaterThan: HOUR }));
  await api.send(till, "private", { from: wilma.name, hold: true, track: true });
  await fred.send(betty, "given", HOLD);
  await fred.send(betty, "given", HOLD, timing({ noLaterThan: HOUR }));
  await http.sent({ to: betty, text: "given", hold: true, track: true }, "first key");

  // What a function holds for him.
  const inbox = world.name("fred/inbox");
  witness.orders = ({ to }) => (to === "support@example.com" ? { forward: inbox } : undefined);
  await fred.send("support@example.com", "private");
  await expect
    .poll(async () => (await deployment.items()).some(({ sk }) => sk.startsWith("reply#")))
    .toBe(true);

  // A message that he has been handed and leaves unanswered.
  await barney.send(world.name("fred/tablet"), "private", HOLD);
  const tablet = await world.attach("fred/tablet");
  await tablet.take();

  // Tabs that share an address, for which a report is kept.
  const tabs = [];
  for (const _ of ["one", "another"]) tabs.push(await (await world.connect("fred/tabs")).attach(SHARED));
  await tabs[0].send(barney.name, "given", statusRequest(2));
  await barney.receive();
  await tabs[0].report();

  // Topics, as owner, member, subscriber and publisher.
  const creation = { name: "bowling", members: [barney.name] };
  await succeeds("POST", "/v1/topics", creation, { "idempotency-key": "second key" });
  expect(await said(wilma, "createtopic", { topic: "quarry" }, member(name))).toBe("250");
  await succeeds("POST", "/v1/topics/quarry/messages", { text: "given" }, { "idempotency-key": "third key" });
  const follower = await witness.user(world, "fred/feeds");
  await follower.topic("quarry").subscribe();
  const desk = await world.attach("fred/desk");
  expect(await said(desk, "subscribe", { topic: "bowling", duration: 3600 })).toBe("250");

  // Presence both ways.
  await publishOwn(fred, tuple("a:private"));
  await ask(fred, subscribe(wilma.name, 3));
  await ask(wilma, subscribe(name, 4));
  await ask(fred, watch(name, 5));

  await clock.advance(20 * SECOND);
  phone.reject(await phone.take(), 350, "not now");
  await phone.socket.ping();
  await clock.settle();
  return {
    api,
    addresses: [name, phone.name, till, tabs[0].name, follower.address, desk.name, tablet.name, inbox],
  };
}

test("all that still names an erased user is of a kind that says why it stays", async ({
  world,
  deployment,
  clock,
}) => {
  const { api, addresses } = await useEveryFeature({ world, deployment, clock });
  const [name] = addresses;
  const before = await search(deployment, addresses);
  const naming = declared.filter(({ names }) => names !== "nobody").map(({ form }) => form);
  // A new kind of key that names users needs a use above. These three cannot name Fred before he is erased.
  const unseen = ["opened#* *#*", "signed-out#* subject", "mailbox#* priority#*#*"];
  expect(naming.filter((form) => !before.forms.includes(form) && !unseen.includes(form))).toEqual([]);
  expect(before.queued.join()).toContain("private");

  await api.erase(name);
  await clock.advance(2 * MINUTE);
  const soon = await search(deployment, addresses);
  expect(soon.items.filter((item) => !kindOf(item).names.stays)).toEqual([]);
  expect(soon.text + soon.queued.join()).not.toContain("private");
  expect(soon.items.filter(({ sender, answer }) => sender === name || answer?.includes(name))).toEqual([]);
  expect(soon.items.filter(({ sk }) => sk === "reports")).toEqual([]);
  const allowance = async () => (await deployment.items()).filter(({ pk }) => pk === `sender#${name}`);
  expect(await allowance()).toEqual([]);

  // What he sent is still delivered, and reading it writes nothing of his back.
  const betty = await world.attach("betty");
  expect(await betty.read(3)).toEqual(["given", "given", "given"]);
  await betty.socket.ping();
  await clock.advance(MINUTE);
  expect(await allowance()).toEqual([]);
  expect((await search(deployment, addresses)).queued).toEqual([]);

  // Once his mailboxes are retired, only what has a time to live or is another's is left.
  await world.end();
  await clock.advance(16 * DAY);
  const later = await search(deployment, addresses);
  const lasting = later.items.filter(({ ttl = Infinity }) => ttl * SECOND > clock.now());
  expect([...new Set(lasting.map((item) => kindOf(item).form))].sort()).toEqual([
    "access#* entries",
    "sender#* claim#*",
    "signed-out#* subject",
    "tracked#* outcomes",
    "user#* *#*",
  ]);
  expect(lasting.filter(({ rules }) => rules).map(({ pk }) => pk)).toEqual([
    `access#${digest(world.name("wilma"))}`,
  ]);
  expect(lasting.filter(({ kind = "mailbox" }) => kind !== "mailbox")).toEqual([]);
  expect([later.queued, later.timers]).toEqual([[], []]);
}, 120_000);
