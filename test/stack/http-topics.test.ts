/** Topics over the HTTP API and its typed client. Every response is also held to docs/openapi.json. */

import { describe, expect, onTestFinished } from "vitest";
import { backend } from "../../client/backend.ts";
import { connect } from "../../client/index.ts";
import { subscribersPartition } from "../../shared/apex/services/pubsub/subscribers.ts";
import { belongingsPartition } from "../../shared/core/identity/belongings.ts";
import { DAY, SECOND } from "../../shared/core/limits.ts";
import { positions, read, uniqueName } from "../sdk/rooms.ts";
import { adminOf, callerFor, HttpCaller, problem } from "../support/http-api.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const test = testOnOwnStack({ props: { topicsPerUser: 2, membersPerTopic: 3 } });

/** Fred's topic, of which Barney is a member and Wilma is not. */
async function room(world, fields = {}) {
  const [fred, barney, wilma] = await Promise.all(
    ["fred", "barney", "wilma"].map((who) => callerFor(world, who)),
  );
  const name = uniqueName();
  const created = await fred.call("POST", "/v1/topics", { name, members: [world.name("barney")], ...fields });
  expect(created.status, created.body.detail).toBe(201);
  const path = `/v1/topics/${name}`;
  return {
    ...{ fred, barney, wilma, name, path, created, admin: adminOf(world.target) },
    messages: `${path}/messages`,
    member: (who) => `${path}/members/${encodeURIComponent(world.name(who))}`,
  };
}

async function endpoint(world, who, user = who) {
  const client = await connect({ url: world.target.apexUrl, token: await world.token(world.name(user)) });
  onTestFinished(() => client.close());
  return client.attach(world.name(who));
}

const apiOf = ({ httpUrl, adminToken }) => backend({ url: httpUrl, token: adminToken });
const keyed = (key) => ({ "idempotency-key": key });

describe("a topic", () => {
  test("is private to its members, and managed by its owner", async ({ world }) => {
    const { fred, barney, wilma, name, path, messages, member, created } = await room(world);
    expect(created.body).toEqual({ name, owner: world.name("fred"), open: false, history: 7 * DAY });
    expect(await barney.call("POST", messages, { text: "In" })).toMatchObject({
      status: 201,
      body: { position: 1 },
    });
    for (const [caller, ...request] of [
      [wilma, "POST", messages, { text: "Out" }],
      [wilma, "GET", messages],
      [wilma, "GET", `${path}/members`],
      [wilma, "PUT", member("wilma")],
      [wilma, "DELETE", member("barney")],
      [barney, "PUT", member("wilma")],
      [barney, "DELETE", path],
    ])
      expect(await caller.call(...request), request.join(" ")).toMatchObject(problem(403, 537, name));

    for (const _ of [1, 2]) expect((await fred.call("PUT", member("wilma"))).status).toBe(204);
    expect((await wilma.call("GET", messages)).body.messages).toMatchObject([{ text: "In" }]);
    expect((await barney.call("DELETE", member("barney"))).status).toBe(204);
    expect((await fred.call("DELETE", member("barney"))).status).toBe(204);
    expect(await barney.call("GET", messages)).toMatchObject(problem(403, 537));
    expect(await fred.call("DELETE", member("fred"))).toMatchObject(problem(400, 553, "owns the topic"));
    expect((await wilma.call("GET", `${path}/members`)).body).toEqual({
      members: [world.name("fred"), world.name("wilma")],
    });
  });

  test("that is open takes any user, as itself or a subaddress", async ({ world }) => {
    const { wilma, messages } = await room(world, { open: true });
    const from = world.name("wilma/phone");
    expect((await wilma.call("POST", messages, { from, text: "Hello" })).status).toBe(201);
    expect(await wilma.call("POST", messages, { from: world.name("fred"), text: "" })).toMatchObject(
      problem(403, 537, "may not send as"),
    );
    expect((await wilma.call("GET", messages)).body.messages).toMatchObject([{ from }]);
    expect(await new HttpCaller(world.target, undefined).call("GET", messages)).toMatchObject(
      problem(401, 535),
    );
  });

  test("gives an admin every right, and has no owner if an admin names none", async ({ world }) => {
    const { admin, fred, path, messages, member } = await room(world);
    expect(await admin.call("POST", messages, { text: "" })).toMatchObject(problem(400, 501, "from"));
    const from = world.name("shop");
    expect((await admin.call("POST", messages, { from, text: "Shipped" })).status).toBe(201);
    expect((await admin.call("GET", messages)).body.messages).toMatchObject([{ from, text: "Shipped" }]);
    for (const request of [
      ["PUT", member("wilma")],
      ["DELETE", member("barney")],
      ["DELETE", path],
    ])
      expect((await admin.call(...request)).status).toBe(204);

    const [name, owner] = [uniqueName(), world.name("barney")];
    expect((await admin.call("POST", "/v1/topics", { name })).body).not.toHaveProperty("owner");
    expect((await admin.call("GET", `/v1/topics/${name}/members`)).body).toEqual({ members: [] });
    const given = { name: uniqueName(), owner };
    expect(await fred.call("POST", "/v1/topics", given)).toMatchObject(problem(403, 537, owner));
    expect((await admin.call("POST", "/v1/topics", given)).body).toMatchObject(given);
  });

  test("has its name until it is deleted, and the next of that name begins anew", async ({ world }) => {
    const { fred, barney, wilma, name, path, messages, member } = await room(world);
    await fred.call("POST", messages, { text: "Old" });
    expect(await wilma.call("POST", "/v1/topics", { name })).toMatchObject(problem(409, 553, name));
    const feed = await (await endpoint(world, "barney")).topic(name).subscribe();
    expect((await fred.call("DELETE", path)).status).toBe(204);
    await expect(feed.next()).rejects.toMatchObject({ code: 553 });
    for (const request of [
      ["DELETE", path],
      ["GET", messages],
      ["GET", `${path}/members`],
      ["PUT", member("wilma")],
      ["DELETE", member("barney")],
    ])
      expect(await fred.call(...request)).toMatchObject(problem(404, 553, `no topic ${name}`));
    expect(await fred.call("POST", messages, { text: "" })).toMatchObject(problem(404, 550, name));

    await wilma.call("POST", "/v1/topics", { name });
    expect((await wilma.call("GET", messages)).body).toEqual({
      head: 0,
      incarnation: expect.any(String),
      messages: [],
    });
    expect(await barney.call("GET", messages)).toMatchObject(problem(403, 537));
  });

  test("is bound by topicsPerUser and membersPerTopic", async ({ world }) => {
    const { fred, admin, path, member } = await room(world);
    const create = (caller, fields) => caller.call("POST", "/v1/topics", { name: uniqueName(), ...fields });
    expect((await fred.call("PUT", member("wilma"))).status).toBe(204);
    for (const caller of [fred, admin])
      expect(await caller.call("PUT", member("betty"))).toMatchObject(problem(413, 554, "3 members"));
    await fred.call("DELETE", member("wilma"));
    expect((await fred.call("PUT", member("betty"))).status).toBe(204);
    const members = ["barney", "wilma", "betty"].map((who) => world.name(who));
    expect(await create(fred, { members })).toMatchObject(problem(413, 554, "3 members"));

    expect((await create(fred)).status).toBe(201);
    expect(await create(fred)).toMatchObject(problem(413, 554, "2 topics"));
    await fred.call("DELETE", path);
    expect((await create(fred)).status).toBe(201);
    expect((await create(admin, { owner: world.name("fred") })).status).toBe(201);
  });
});

describe("a publication", () => {
  test("reaches subscribers, and has no position or history if it is transient", async ({ world }) => {
    const { fred, name, messages } = await room(world);
    const feed = await (await endpoint(world, "barney")).topic(name).subscribe();
    for (const _ of [1, 2]) {
      const { status, body } = await fred.call("POST", messages, { text: "…", transient: true }, keyed("t"));
      expect([status, body]).toEqual([201, {}]);
    }
    await fred.call("POST", messages, { text: "Eight?" });
    expect((await read(feed, 2)).map((each) => [each.position, each.from, each.text()])).toEqual([
      [undefined, world.name("fred"), "…"],
      [1, world.name("fred"), "Eight?"],
    ]);
    expect(positions((await fred.call("GET", messages)).body.messages)).toEqual([1]);
  });

  test("is stored once under one Idempotency-Key, and every repeat hears its position", async ({ world }) => {
    const { fred, barney, wilma, messages, member } = await room(world);
    const publish = (caller, text, key) => caller.call("POST", messages, { text }, keyed(key));
    const together = await Promise.all([1, 2, 3].map(() => publish(fred, "One", "k")));
    expect(together.map(({ body }) => body)).toEqual(Array(3).fill({ position: 1 }));
    expect((await publish(barney, "One", "k")).body).toEqual({ position: 2 });
    expect((await publish(fred, "One", "k")).body).toEqual({ position: 1 });
    expect(await publish(fred, "Other", "k")).toMatchObject(problem(409, 555));

    // A refusal leaves the key as new.
    expect((await publish(wilma, "Early", "k")).status).toBe(403);
    await fred.call("PUT", member("wilma"));
    expect((await publish(wilma, "Now", "k")).body).toEqual({ position: 3 });
    expect((await fred.call("GET", messages)).body.head).toBe(3);
  });

  test("keeps every form of content as it was written", async ({ world }) => {
    const { fred, name, messages } = await room(world);
    const contents = [
      { text: " <&> ]]> é 🎳\r\n\t" },
      { text: "\ufeff\0\u001b[31m" },
      { text: "" },
      { json: { a: [1, null, "\ud800\uffff</x>"] } },
      { json: null },
      { base64: "AP8=", mediaType: "image/png" },
      { base64: "/w==", mediaType: "text/plain; charset=utf-8" },
      { xml: "<lane n='7'>a &amp; b</lane>" },
      { uri: "https://example.com/a?b=1&c=2" },
    ];
    for (const content of contents) await fred.call("POST", messages, content);
    const { body } = await fred.call("GET", messages);
    expect(body.messages.map(({ position, from, time, ...content }) => content)).toEqual(contents);

    const view = (list) =>
      list.map((each) => [
        each.position,
        each.time,
        each.type,
        each.type === "json" ? each.json() : each.bytes(),
      ]);
    expect(view(await apiOf(world.target).topic(name).history())).toEqual(
      view(await (await endpoint(world, "barney")).topic(name).history()),
    );
  });

  test("keeps a 64-bit id for every reader", async ({ world }) => {
    const { fred, name, messages } = await room(world);
    const json = '{"id":1234567890123456789,"price":1.10}';
    await fred.call("POST", messages, `{ "json": ${json} }`);
    const response = await fetch(fred.url + messages, { headers: { authorization: `Bearer ${fred.token}` } });
    expect(await response.text()).toContain(`"json":${json}`);
    for (const reader of [apiOf(world.target), await endpoint(world, "barney")])
      expect((await reader.topic(name).history()).map((each) => each.text())).toEqual([json]);
  });
});

describe("history", () => {
  test("is paged from either end, and says what has expired", async ({ world, clock }) => {
    const { fred, name, messages } = await room(world, { history: 60 * SECOND });
    const topic = (await endpoint(world, "fred")).topic(name);
    await Promise.all(Array.from({ length: 105 }, (_, index) => topic.publish(String(index))));
    const page = async (query) => (await fred.call("GET", `${messages}?${query}`)).body;
    for (const [query, first, count] of [
      ["", 6, 100],
      ["after=&before=&limit=", 6, 100],
      ["limit=1000", 1, 105],
      ["after=0&limit=3", 1, 3],
      ["after=103", 104, 2],
      ["after=105", 0, 0],
      ["before=106&limit=2", 104, 2],
      ["before=3", 1, 2],
      ["before=0", 0, 0],
      ["after=4&before=8", 5, 3],
    ]) {
      const { messages: found, ...rest } = await page(query);
      expect([positions(found), rest], query).toEqual([
        Array.from({ length: count }, (_, index) => first + index),
        { head: 105, incarnation: expect.any(String) },
      ]);
    }
    await clock.advance(61 * SECOND);
    await fred.call("POST", messages, { text: "Late" });
    for (const query of ["", "after=0"])
      expect(await page(query)).toMatchObject({ head: 106, expired: 105, messages: [{ position: 106 }] });
  });

  test("ends a page at 1 MiB, and the typed client asks for the rest", async ({ world }) => {
    const { fred, name, messages } = await room(world);
    for (const letter of "abcde") await fred.call("POST", messages, { text: letter.repeat(250_000) });
    const { body } = await fred.call("GET", messages);
    expect([positions(body.messages), body.more]).toEqual([[2, 3, 4, 5], true]);
    const topic = apiOf(world.target).topic(name);
    for (const options of [{}, { after: 0 }])
      expect(positions(await topic.history(options))).toEqual([1, 2, 3, 4, 5]);
  });
});

describe("a request", () => {
  test("is read as people send it", async ({ world }) => {
    const fred = await callerFor(world, "fred");
    const name = uniqueName();
    const form = { "content-type": "application/x-www-form-urlencoded" };
    const barney = world.name("barney");
    const members = [barney, barney.replace("example.com", "Example.COM"), world.name("fred")];
    const fields = { name, members, owner: null, open: "false", history: "60000" };
    const { body } = await fred.call("POST", "/v1/topics/", `\ufeff${JSON.stringify(fields)}\r\n`, form);
    expect(body).toMatchObject({ open: false, history: 60_000 });
    const path = `/v1/topics/${name}`;
    // Nobody encodes an @, and some clients cannot send a PUT without a body.
    expect((await fred.call("PUT", `${path}/members/${world.name("wilma")}`, {})).status).toBe(204);
    expect((await fred.call("GET", `${path}/members`)).body.members).toHaveLength(3);
    const nulls = { from: null, text: "Hi", json: null, base64: null, transient: null };
    expect((await fred.call("POST", `${path}/messages`, nulls, form)).body).toEqual({ position: 1 });
  });

  test("that is wrong is refused with its cause, and changes nothing", async ({ world }) => {
    const { fred, path, messages } = await room(world);
    const name = uniqueName();
    const create = (fields) => ["POST", "/v1/topics", { name, ...fields }];
    for (const [request, ...expected] of [
      [create({ name: undefined }), 400, 501, "name is missing"],
      [create({ name: "a b" }), 400, 501, '"a b"'],
      [create({ name: "a".repeat(129) }), 400, 501, "1 to 128"],
      [create({ private: true }), 400, 501, 'no field "private"'],
      [create({ members: world.name("barney") }), 400, 501, "members must be a list"],
      [create({ members: ["barney"] }), 400, 501, "barney"],
      [create({ members: [world.name("barney/phone")] }), 400, 501, "is a subaddress"],
      [create({ members: Array(1001).fill("a@example.com") }), 413, 554, "at most 1000"],
      [create({ history: "7d" }), 400, 501, "history must be a whole number of milliseconds"],
      [["GET", `/v1/topics/${name}/messages`], 404, 553, name],
      [["GET", "/v1/topics/caf%C3%A9/messages"], 400, 501, "café"],
      [["POST", "/v1/topics/a%20b/messages", { text: "" }], 400, 501, '"a b"'],
      [["POST", "/v1/topics/a@b/messages", { text: "" }], 400, 501, '"a@b"'],
      [["PUT", `${path}/members/barney`], 400, 501, "barney"],
      [["PUT", `${path}/members/apex=report@example.com`], 400, 501, "is a service"],
      [["POST", messages, {}], 400, 501, "exactly one of"],
      [["POST", messages, { text: "", hold: true }], 400, 501, 'no field "hold"'],
      [["POST", `${messages}?transient=true`, { text: "" }], 400, 501, "fields go in the JSON body"],
      [["POST", messages, { text: "a".repeat(256 * 1024) }], 413, 554, "past the limit"],
      [["POST", messages, { text: "a".repeat(256 * 1024 - 700) }], 413, 554, "past the limit"],
      [["GET", `${messages}?after=1`], 400, 553, "in the future"],
      [["GET", `${messages}?before=2`], 400, 553, "in the future"],
      [["GET", `${messages}?after=-1`], 400, 501, "after must be a whole number"],
      [["GET", `${messages}?limit=0`], 400, 501, "limit must be a whole number from 1"],
      [["GET", `${messages}?limit=1001`], 400, 554, "page size of 1000"],
      [["GET", `${messages}?since=1`], 400, 501, '"since"'],
      [["POST", `${path}/members`, {}], 405, 501, "takes GET"],
    ])
      expect(await fred.call(...request), request[1]).toMatchObject(problem(...expected));
    expect((await fred.call("GET", messages)).body).toEqual({
      head: 0,
      incarnation: expect.any(String),
      messages: [],
    });
  });

  test("may be a page's PUT", async ({ deployment }) => {
    const { status, headers } = await fetch(`${deployment.httpUrl}/v1/topics/a/members/b@example.com`, {
      method: "OPTIONS",
      headers: { origin: "https://app.example.org", "access-control-request-method": "PUT" },
    });
    expect([status, headers.get("access-control-allow-origin")]).toEqual([204, "*"]);
    expect(headers.get("access-control-allow-methods")).toContain("PUT");
  });
});

describe("the typed client", () => {
  test.for(["-", ".", ".."])(
    "manages a topic named %s, and members with odd addresses",
    async (name, { deployment }) => {
      const [owner, odd] = ["fred@example.com", "who?%2F#+ é@example.org"];
      const topic = await apiOf(deployment).createTopic(name, { owner });
      await topic.addMember(odd);
      expect(await topic.members()).toEqual([owner, odd]);
      await topic.removeMember(odd);
      expect(await topic.members()).toEqual([owner]);
      expect(await topic.publish(new Uint8Array([0, 255]), { from: owner })).toEqual({ position: 1 });
      expect((await topic.history({ after: 0 }))[0].bytes()).toEqual(new Uint8Array([0, 255]));
      await topic.delete();
      await expect(topic.members()).rejects.toMatchObject({ status: 404, code: 553 });
    },
  );

  test("refuses a bad name or a misspelt option", async ({ deployment }) => {
    const api = apiOf(deployment);
    expect(() => api.topic("a/b")).toThrow('"a/b"');
    await expect(api.createTopic("a", { public: true })).rejects.toThrow("public");
    await expect(api.topic("a").history({ since: 1 })).rejects.toThrow("since");
    await expect(api.topic("a").publish("", { hold: true })).rejects.toThrow("hold");
  });
});

test("erasing a user ends its feeds, memberships and ownership, and leaves the topics", async ({
  world,
  deployment,
  clock,
}) => {
  const { fred, barney, admin, name, path, messages } = await room(world);
  const [user, api] = [world.name("fred"), apiOf(deployment)];
  const joined = await api.createTopic(uniqueName(), { members: [user] });
  const open = await api.createTopic(uniqueName(), { open: true });
  await fred.call("POST", messages, { text: "Mine" });
  const phone = await endpoint(world, "fred/phone", "fred");
  for (const each of [name, joined.name, open.name]) await phone.topic(each).subscribe();
  const byAddress = `<subscribe subscriber='${phone.address}' topic='${open.name}' duration='3600' transID='7'/>`;
  await phone.send("apex=pubsub@example.com", { xml: byAddress });
  const observer = (await endpoint(world, "barney")).topic(open.name);
  expect(await observer.present()).toEqual([user]);
  const notes = async () =>
    (await deployment.table.query({ pk: belongingsPartition(user) })).items.filter(({ topic }) => topic);
  expect((await notes()).map(({ kind }) => kind)).toEqual([
    "membership",
    "membership",
    "ownership",
    "subscription",
  ]);

  await api.erase(user);
  await clock.advance(15 * SECOND);
  expect(await notes()).toEqual([]);
  expect((await deployment.table.query({ pk: subscribersPartition(open.name) })).items).toEqual([]);
  expect([await observer.present(), await joined.members()]).toEqual([[], []]);
  expect((await barney.call("GET", `${path}/members`)).body.members).toEqual([world.name("barney")]);
  expect((await barney.call("GET", messages)).body.messages).toMatchObject([{ from: user, text: "Mine" }]);

  const successor = new HttpCaller(deployment, (await api.issueToken(user)).token);
  for (const request of [
    ["GET", messages],
    ["DELETE", path],
  ])
    expect(await successor.call(...request)).toMatchObject(problem(403, 537));
  expect((await admin.call("DELETE", path)).status).toBe(204);
});

describe("with adminsCreateTopics", () => {
  const restricted = testOnOwnStack({ props: { adminsCreateTopics: true } });

  restricted(
    "no user creates a topic, but one may be given a topic to manage",
    async ({ world, deployment }) => {
      const [fred, name, owner] = [await callerFor(world, "fred"), uniqueName(), world.name("fred")];
      expect(await fred.call("POST", "/v1/topics", { name })).toMatchObject(
        problem(403, 537, "may not create"),
      );
      await expect((await endpoint(world, "fred")).createTopic(name)).rejects.toMatchObject({ code: 537 });
      await apiOf(deployment).createTopic(name, { owner });
      expect((await fred.call("PUT", `/v1/topics/${name}/members/${world.name("barney")}`)).status).toBe(204);
      expect((await fred.call("DELETE", `/v1/topics/${name}`)).status).toBe(204);
    },
  );
});
