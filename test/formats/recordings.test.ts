/** What any format stored must open and act in every later release. Mend the code, never the recordings. */

import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { handleApexEvent } from "../../shared/apex/socket/session.ts";
import { decodeBody } from "../../shared/aws/body.ts";
import { isRevoked, openedSession } from "../../shared/core/connection/revocation.ts";
import { callBudget, readOverdraft } from "../../shared/core/identity/budgets.ts";
import { authenticate } from "../../shared/core/identity/tokens.ts";
import { DAY, FORMAT_VERSION, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { putPeer } from "../../shared/core/mesh/routes.ts";
import { handleMeshMessage } from "../../shared/mesh.ts";
import { handleTimer } from "../../shared/timers.ts";
import { readFrames } from "../support/apex-frames.ts";
import { data, HOLD, readXml, select, tag } from "../support/apex-xml.ts";
import { open, textsFor } from "./recorded.ts";
import { EMPTY, HANDLERS, type Relay, scriptedPeer } from "./relay.ts";

const FORMATS = Array.from({ length: FORMAT_VERSION }, (_, index) => index + 1);
const [FRED, BARNEY, WILMA, SUPPORT] = ["fred", "barney", "wilma", "support"].map(
  (name) => `${name}@example.com`,
);

const folderOf = (format) => new URL(`v${format}/`, import.meta.url);
const recordedIn = (format, name) =>
  JSON.parse(readFileSync(new URL(`${name}.json`, folderOf(format)), "utf8"));
const recordingsOf = (format) =>
  readdirSync(folderOf(format)).map((file) => recordedIn(format, file.replace(".json", "")));

const contentOf = (payload) => select(readXml(payload), "data-content")[0].children[0];
const reportsFor = async (client) =>
  (await client.read())
    .map(contentOf)
    .map((it) => `${it.attributes.transID}: ${select(it, "destination", "reply")[0].attributes.code}`);

test.for([
  [1, "alarm connection deadline delay eviction file nudge search setup wait"],
  [
    2,
    "alarm catch-up connection deadline delay delete-parked eviction expiry file nudge presence-check presence-duration presence-list presence-repeat purge remainder retry search setup topic-lapse topic-removal topic-review topic-roster topic-settle topic-sockets undelivered wait",
  ],
])(
  "the recordings of format %i hold every type of timer, and both delays and schedules",
  ([format, types]) => {
    const timers = recordingsOf(format).flatMap(({ timers }) => timers);
    expect([...new Set(timers.map(({ body }) => JSON.parse(body).type))].sort().join(" ")).toBe(types);
    expect(new Set(timers.map((timer) => "schedule" in timer)).size).toBe(2);
  },
);

describe.for(FORMATS)("format %i", (format) => {
  const recorded = (name) => recordedIn(format, name);

  test("tokens authenticate until they expire", async () => {
    const { kept, ...state } = recorded("identity");
    const { ports, now } = await open(state);
    const nameOf = async (token, api, at = now) =>
      (await authenticate(ports.table, { token, api, now: at }))?.name;
    expect(await nameOf(kept.endpoint, "apex")).toBe(FRED);
    expect(await nameOf(kept.node, "wos")).toBe("alpha.example.com");
    expect(await nameOf(kept.peer, "apex")).toBe("b.example");
    expect(await nameOf(kept.endpoint, "apex", now + DAY)).toBeUndefined();
  });

  test("access entries still decide", async () => {
    const barney = (await open(recorded("identity"))).client(BARNEY);
    await barney.attach();
    for (const actor of [WILMA, FRED]) {
      const content = tag("query", { owner: BARNEY, actor, actions: "core:data", transID: 1 });
      await barney.request(data({ from: BARNEY, to: ["apex=access@example.com"], content }));
    }
    expect((await barney.read()).map((payload) => contentOf(payload).name)).toEqual(["deny", "allow"]);
  });

  test("held data comes in order, from the shelf and then the queue, and is reported", async () => {
    const state = recorded("held");
    expect(JSON.stringify(state.items)).toContain("1 é😀");
    expect(JSON.stringify(state.queues)).toContain("3 é😀");
    const relay = await open(state);
    const barney = relay.client(BARNEY);
    await barney.attach();
    expect(await textsFor(barney)).toEqual(["1 é😀", "2 é😀", "3 é😀"]);
    expect(await reportsFor(relay.client(FRED))).toEqual(["1: 250", "2: 250", "3: 250"]);
  });

  test("schedules report a delay and a deadline, and the data is then gone", async () => {
    const relay = await open(recorded("held"));
    const [fred, wilma] = [relay.client(FRED), relay.client(WILMA)];
    await relay.advance(10 * MINUTE + SECOND);
    expect(await reportsFor(fred)).toEqual(["4: 350"]);
    await relay.advance(50 * MINUTE);
    expect(await reportsFor(fred)).toEqual(["4: 550"]);
    await wilma.attach();
    expect(await wilma.read()).toEqual([]);
  });

  test("timers resume a stalled delivery, and cut off a holder that was never told of its eviction", async () => {
    const relay = await open(recorded("stalled"));
    await relay.advance(10 * SECOND);
    expect(await textsFor(relay.client(BARNEY))).toEqual(["1 é😀"]);
    await relay.advance(2 * MINUTE);
    expect([...relay.sockets.keys()]).toEqual([FRED, BARNEY, WILMA]);
  });

  test("a mesh message has the outbox forwarded over the stored route", async () => {
    const state = recorded("mesh");
    const [near, far] = [await open(state), await open({ ...EMPTY, now: state.now }, "b.example")];
    await putPeer(far.ports, "b.example", {
      ...{ domain: "example.com", token: "for-example", trusted: true, routes: ["example.com"] },
      ...{ apexUrl: "wss://example.com/apex", wosUrl: "wss://example.com/wos" },
    });
    const dialled = [];
    const dial = async (url, token) => {
      dialled.push(`${url} ${token}`);
      const peer = far.client("example.com", `link${dialled.length}`, "peer");
      let handled = Promise.resolve();
      return {
        send(text) {
          handled = handled.then(() => peer.write(text));
        },
        next: () => handled.then(() => peer.inbox.shift()),
        close: peer.leave,
      };
    };
    await handleMeshMessage(near.ports, near.dialer(dial), state.mesh[0]);
    expect(dialled).toEqual([expect.stringMatching(/^wss:\/\/b\.example\/apex\S* for-b$/)]);
    expect(JSON.stringify(await near.save()), "the token has left the table").not.toContain("for-b");
    const betty = far.client("betty@b.example");
    await betty.attach();
    expect(await textsFor(betty)).toEqual(["1 é😀", "2 é😀"]);
  });

  test("a WOS queue gives its messages in order, and a connection carries on", async () => {
    const { kept, ...state } = recorded("wos");
    const relay = await open(state);
    const [alpha, beta, gamma] = ["alpha", "beta", "gamma"].map((name) =>
      relay.client(`${name}.example.com`),
    );
    const next = async (client, mqid) =>
      (await client.call("WOS_WaitForMessage", { mqid, timeout: 0 }))?.triplets[0].value;
    await relay.advance(2 * MINUTE);
    const { mqid } = await gamma.call("WOS_RegisterConnectionlessServer", { version: "bowling/1" });
    expect([await next(gamma, mqid), await next(gamma, mqid)]).toEqual(["one", "two"]);
    expect(await next(beta, kept.callee)).toBe("before");
    await beta.call("WOSP_SendMessage", {
      mqid: kept.callee,
      triplets: [{ type: "DATA", name: "note", value: "after" }],
    });
    expect(await next(alpha, kept.caller)).toBe("after");
  });

  test("every open WOS call is ended once by its timer", async () => {
    const relay = await open(recorded("calls"));
    await relay.advance(4 * MINUTE);
    const answers = relay.client("alpha.example.com").inbox.map((text) => JSON.parse(text));
    expect(answers.sort((a, b) => (a.id < b.id ? -1 : 1))).toMatchObject([
      { id: "WOSP_SetupConnection", result: null },
      { id: "WOS_FindServers", result: { servers: [] } },
      { id: "WOS_GetFile", error: { data: { reason: "timeout" } } },
      { id: "WOS_WaitForMessage", result: null },
    ]);
  });
});

test("format 1 takes on format 2 as it is touched, and leaves nothing behind once it is read", async () => {
  const state = recordedIn(1, "held");
  expect(JSON.stringify(state.items)).toContain("founded#");
  const relay = await open(state);
  const barney = relay.client(BARNEY);
  await barney.attach();
  const [first] = barney.inbox.filter((text) => text.startsWith("MSG")).map((text) => readFrames(text)[0]);
  await barney.write(`ERR ${first.id}\n<error code='350'/>`);
  expect(await textsFor(barney)).toEqual(["1 é😀", "2 é😀", "3 é😀"]);
  await relay.advance(5 * SECOND);
  expect(await textsFor(barney)).toEqual(["1 é😀"]);
  await barney.leave();
  const fred = relay.client(FRED);
  await fred.read();
  await fred.leave();

  await relay.advance(30 * DAY);
  const { items, queues } = await relay.save();
  expect(queues).toEqual({});
  expect(items.filter(({ ttl }) => !ttl)).toEqual([]);
});

describe("what format 2 added", () => {
  test("a paused message comes again, and one that is set aside is reported and can be redriven", async () => {
    const { kept, ...state } = recordedIn(2, "parked");
    const relay = await open(state);
    const [fred, barney] = [relay.client(FRED), relay.client(BARNEY)];
    await relay.advance(5 * SECOND);
    expect(await textsFor(barney)).toEqual(["2 é😀"]);
    expect((await reportsFor(fred)).sort()).toEqual(["1: 550", "2: 250"]);
    await handleTimer(relay.ports, kept.redrive);
    expect(await textsFor(barney)).toEqual(["1 é😀"]);
  });

  test("reports wait in their own lane, on the shelf and in the queue", async () => {
    const state = recordedIn(2, "priority");
    expect(JSON.stringify(state.items)).toContain("priority#");
    const fred = (await open(state)).client(FRED);
    await fred.attach();
    expect(await reportsFor(fred)).toEqual(["1: 250", "2: 250"]);
  });

  test("a sweep that was half done goes on, and a purge is carried out and reported", async () => {
    const state = recordedIn(2, "purge");
    expect(state.items.some(({ sweep }) => sweep)).toBe(true);
    const relay = await open(state);
    await relay.advance(2 * MINUTE);
    const reports = new Set(await reportsFor(relay.client(FRED)));
    expect([...reports].sort()).toEqual(["1: 550", "2: 550", "3: 550", "4: 550"]);
    for (const name of [BARNEY, WILMA]) {
      const reader = relay.client(name, `new ${name}`);
      await reader.attach();
      expect(await reader.read()).toEqual([]);
    }
  });

  test("a sender's claims still count against it", async () => {
    const relay = await open(recordedIn(2, "held"));
    relay.ports.settings.mailboxesPerSender = 2;
    const third = data({ from: FRED, to: ["betty@example.com"], options: [HOLD] });
    await expect(relay.client(FRED).request(third)).rejects.toThrow("too much unread");
  });

  test("a socket's session, budget and expiry hold, and the rest of a message is answered", async () => {
    const { kept, ...state } = recordedIn(2, "sockets");
    const relay = await open(state);
    const { ports, now } = relay;
    const { principal } = await openedSession(ports.table, WILMA);
    expect(await authenticate(ports.table, { token: kept.secret, api: "apex", now })).toEqual(principal);
    expect(await readOverdraft(ports, callBudget(ports.settings, principal))).toBe(10 * SECOND);
    await handleApexEvent(ports, kept.remainder);
    expect(await textsFor(relay.client(BARNEY))).toEqual(["2 é😀"]);
    await relay.advance(HOUR + MINUTE);
    expect([...relay.sockets.keys()]).toEqual([FRED, BARNEY]);
    expect(decodeBody(kept.compressed) === "é😀".repeat(50_000)).toBe(true);
  });

  test("what a peer put off is forwarded from its overflow", async () => {
    const state = recordedIn(2, "overflow");
    expect(JSON.parse(state.mesh.at(-1)).flow).toBeDefined();
    const sent = [];
    const relay = await open(state);
    await handleMeshMessage(relay.ports, relay.dialer(scriptedPeer(() => 250, sent)), state.mesh.at(-1));
    expect(sent.map((payload) => contentOf(payload).text)).toEqual(["1 é😀", "2 é😀"]);
  });
});

describe("what the HTTP API and handlers store in format 2", () => {
  const PHONE = "barney/phone@example.com";
  const PULL = `POST /v1/endpoints/${SUPPORT}/pull`;

  async function openWithHandlers(state: typeof EMPTY): Promise<Relay> {
    const relay = await open(state);
    Object.assign(relay.ports.settings, HANDLERS);
    return relay;
  }

  test("a user's token works until it expires, and an erased user's JWTs stay refused", async () => {
    const { kept, ...state } = recordedIn(2, "users");
    const relay = await open(state);
    const { token, id, expiresAt } = kept.user;
    expect((await relay.http(token, "GET /v1/token")).body).toMatchObject({ name: BARNEY, id, expiresAt });
    relay.now = expiresAt;
    expect((await relay.http(token, "GET /v1/token")).status).toBe(401);

    const isRefused = (signedInAt: number): Promise<boolean> =>
      isRevoked(relay.ports.table, { kind: "endpoint", name: WILMA, tokenId: "any", signedInAt });
    expect([await isRefused(state.now - HOUR), await isRefused(state.now + HOUR)]).toEqual([true, false]);
  });

  test.for([
    ["keeps", false, { status: 200, texts: ["1"], verdict: "deny" }],
    ["loses, once erased,", true, { status: 401, texts: [], verdict: "allow" }],
  ] as const)(
    "a user %s a token and a subaddress's data and access entries",
    async ([, erases, expected]) => {
      const { kept, ...state } = recordedIn(2, "users");
      const relay = await open(state);
      if (erases) expect((await relay.http(kept.admin, `DELETE /v1/endpoints/${BARNEY}`)).status).toBe(204);
      const { status } = await relay.http(kept.user.token, "GET /v1/token");
      const phone = relay.client(PHONE);
      await phone.attach();
      const texts = await textsFor(phone);
      const content = tag("query", { owner: PHONE, actor: WILMA, actions: "core:data", transID: 1 });
      await phone.request(data({ from: PHONE, to: ["apex=access@example.com"], content }));
      const [answer] = await phone.read();
      expect({ status, texts, verdict: contentOf(answer).name }).toEqual(expected);
    },
  );

  test("a tracked message keeps its outcomes, and gains those that were open", async () => {
    const { kept, ...state } = recordedIn(2, "requests");
    const relay = await open(state);
    const lookUp = async (): Promise<unknown> =>
      (await relay.http(kept.admin, `GET /v1/messages/${kept.sent.id}`)).body;
    const [first, second] = [BARNEY, WILMA].map((recipient) => ({ recipient, code: 250 }));
    expect(await lookUp()).toMatchObject({ outcomes: [first] });
    const wilma = relay.client(WILMA);
    await wilma.attach();
    expect(await textsFor(wilma)).toEqual(["1 é😀"]);
    expect(await lookUp()).toMatchObject({ outcomes: [first, second] });
  });

  test("an erased user's tracked messages and kept results are gone, and bring no reports", async () => {
    const { kept, ...state } = recordedIn(2, "erased");
    const relay = await open(state);
    const lookUp = async (id) => (await relay.http(kept.admin, `GET /v1/messages/${id}`)).status;
    expect([await lookUp(kept.sent[0]), await lookUp(kept.sent[1])]).toEqual([404, 200]);
    await relay.http(kept.admin, `DELETE /v1/endpoints/${WILMA}`);
    expect(await lookUp(kept.sent[1])).toBe(404);

    const barney = relay.client(BARNEY);
    await barney.attach();
    expect(await textsFor(barney)).toEqual(["0", "1"]);
    await relay.advance(MINUTE);
    const keptResults = ({ items }) => JSON.stringify(items).match(/idempotency#/g) ?? [];
    expect([keptResults(state).length, keptResults(await relay.save()).length]).toEqual([1, 0]);
    for (const name of [FRED, WILMA]) {
      const successor = relay.client(name);
      await successor.attach();
      expect(await successor.read()).toEqual([]);
    }
  });

  test("an idempotency key answers a repeat without sending, and refuses another message", async () => {
    const { kept, ...state } = recordedIn(2, "requests");
    const relay = await open(state);
    const send = (message: object) => relay.http(kept.admin, "POST /v1/messages", message, "first");
    expect(await send(kept.message)).toMatchObject({ status: 202, body: kept.sent });
    expect((await send({ ...kept.message, xml: "<n>2</n>" })).status).toBe(409);
    expect(await textsFor(relay.client(BARNEY))).toEqual([]);
  });

  test("a launch holds off the next for a minute, and its token lets the function read", async () => {
    const { kept, ...state } = recordedIn(2, "launch");
    const relay = await openWithHandlers(state);
    await relay
      .client(FRED)
      .request(data({ from: FRED, to: [SUPPORT], content: "<n>2</n>", options: [HOLD] }));
    expect(relay.launched).toEqual([]);
    await relay.advance(90 * SECOND);
    expect(relay.launched).toMatchObject([{ functionArn: "support", event: { endpoint: SUPPORT } }]);
    const { body } = await relay.http(kept.token, PULL, {
      reader: "the-very-first-reader",
      lifetime: MINUTE,
      limit: 5,
    });
    expect(body.deliveries.map(({ payload }) => contentOf(payload).text)).toEqual(["1 é😀", "2"]);
  });

  test("a function that was reading can still answer", async () => {
    const { kept, ...state } = recordedIn(2, "pulling");
    const relay = await openWithHandlers(state);
    const answers = [{ id: kept.pulled.deliveries[0].id, code: 250 }];
    const { body } = await relay.http(kept.token, PULL, { reader: kept.reader, answers });
    expect(body).toEqual({ reading: true, deliveries: [] });
    expect(await reportsFor(relay.client(FRED))).toEqual(["1: 250"]);
  });

  test("a function that was reading and never answers is launched again when its time is over", async () => {
    const relay = await openWithHandlers(recordedIn(2, "pulling"));
    await relay.advance(20 * SECOND);
    expect(relay.launched).toEqual([]);
    await relay.advance(20 * SECOND);
    expect(relay.launched).toMatchObject([{ functionArn: "support", event: { endpoint: SUPPORT } }]);
  });

  test("a grace time ends in a call that names the sender, and what was told is not told again", async () => {
    const relay = await openWithHandlers(recordedIn(2, "away"));
    const call = { functionArn: "away", event: { endpoint: WILMA, from: [FRED], count: 2 } };
    await relay.advance(12 * SECOND);
    expect(relay.launched).toEqual([call]);
    await relay.advance(15 * DAY);
    expect(relay.launched).toEqual([call]);
  });
});

describe.for(FORMATS)("a newer format is refused and left alone, in the shape of format %i", (format) => {
  const recorded = (name) => recordedIn(format, name);
  const v = FORMAT_VERSION + 1;
  const refusal = `has format ${v}`;
  const newer = (body) => body.replace(`{"v":${format},`, `{"v":${v},`);

  test("in timers and mesh messages", async () => {
    const state = recorded("calls");
    const relay = await open(state);
    for (const { timers, mesh } of recordingsOf(format)) {
      for (const { body } of timers)
        await expect(handleTimer(relay.ports, newer(body))).rejects.toThrow(refusal);
      for (const body of mesh) {
        await expect(async () =>
          handleMeshMessage(relay.ports, expect.unreachable, newer(body)),
        ).rejects.toThrow(refusal);
      }
    }
    expect(await relay.save()).toEqual(state);
  });

  test("in items", async () => {
    const state = recorded("held");
    const items = state.items.map((item) => ({ ...item, v: { N: String(v) } }));
    const relay = await open({ ...state, items });
    await expect(relay.client(BARNEY).attach()).rejects.toThrow(refusal);
    await expect(relay.advance(HOUR)).rejects.toThrow(refusal);
    const after = await relay.save();
    expect(after.items).toEqual(expect.arrayContaining(items));
    expect(after.queues).toEqual(state.queues);
  });

  test("in bundles", async () => {
    const state = recorded("wos");
    const queues = Object.fromEntries(
      Object.entries(state.queues).map(([name, bodies]) => [name, bodies.map(newer)]),
    );
    const relay = await open({ ...state, queues });
    const gamma = relay.client("gamma.example.com");
    const { mqid } = await gamma.call("WOS_RegisterConnectionlessServer", { version: "bowling/1" });
    await expect(gamma.call("WOS_WaitForMessage", { mqid, timeout: 0 })).rejects.toThrow(refusal);
    expect((await relay.save()).queues).toEqual(queues);
  });
});

test("format 2's group gets data in each tab, is answered from any, and has its kept answers posted", async () => {
  const { kept, ...state } = recordedIn(2, "shared");
  const relay = await open(state);
  const [back, sibling, barney] = [
    relay.client(FRED, "back"),
    relay.client(FRED, "sibling"),
    relay.client(BARNEY),
  ];
  await relay.advance(5 * SECOND);
  expect(await reportsFor(back)).toEqual(["1: 250"]);
  await back.write(`RPY ${kept.live}\n<ok/>`);
  expect(await reportsFor(barney)).toEqual(["2: 250"]);
  await barney.request(data({ from: BARNEY, to: [FRED], content: "<n>both</n>", options: [HOLD] }));
  expect([await textsFor(back), await textsFor(sibling)]).toEqual([["both"], ["both"]]);
});

test("format 2's inline entries are delivered or dropped, and their repeats are known", async () => {
  const state = recordedIn(2, "inline");
  expect(Object.values(state.queues).flat()).toEqual([]);
  const relay = await open(state);
  await relay.client(BARNEY).leave();
  await relay.advance(HOUR);
  const [fred, barney, wilma] = [relay.client(FRED), relay.client(BARNEY, "later"), relay.client(WILMA)];
  await fred.attach();
  for (const to of [BARNEY, WILMA]) {
    const message = data({ from: FRED, to: [to], content: "<n>1 é😀</n>", options: [HOLD] });
    await fred.write(`MSG again~to-${to.split("@")[0]}-inline\n${message}`);
  }
  await barney.attach();
  expect([await textsFor(barney), await textsFor(wilma)]).toEqual([["1 é😀"], []]);
  await relay.advance(HOUR);
  expect(JSON.stringify(await relay.save())).not.toContain("é😀");
});
