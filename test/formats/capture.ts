/**
 * `npx tsx test/formats/capture.ts` records what this release stores, in a folder named for its format.
 * A recording stands for deployments in the field, so it is never overwritten.
 */

import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { mailboxIdOf } from "../../shared/apex/relay/endpoints.ts";
import { readTopic } from "../../shared/apex/services/pubsub/topic.ts";
import { encodeBody } from "../../shared/aws/body.ts";
import { admit } from "../../shared/core/connection/admission.ts";
import { callBudget, spend } from "../../shared/core/identity/budgets.ts";
import { authenticate, issueToken } from "../../shared/core/identity/tokens.ts";
import { DAY, FORMAT_VERSION, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { readRecord } from "../../shared/core/mailbox/index.ts";
import { putPeer } from "../../shared/core/mesh/routes.ts";
import { AT_ONCE, encodeTimer } from "../../shared/core/runtime/deadlines.ts";
import { handleMeshMessage } from "../../shared/mesh.ts";
import { handleTimer } from "../../shared/timers.ts";
import { readFrames, sized } from "../support/apex-frames.ts";
import { bind, data, HOLD, OVERRIDE, SHARED, statusRequest, tag, timing } from "../support/apex-xml.ts";
import { publish, serviceFor, subscribe, tuple, watch } from "../support/presence.ts";
import { addressOf, member, REQUEST } from "../support/topics.ts";
import { EMPTY, HANDLERS, Relay, scriptedPeer, TOPIC_HANDLERS } from "./relay.ts";
import { ACCOUNT_SCENES } from "./scenes/accounts.ts";
import { FUNCTION_SCENES } from "./scenes/functions.ts";
import { RIGHTS_SCENES } from "./scenes/rights.ts";
import { SOCKET_SCENES } from "./scenes/sockets.ts";
import {
  adminToken,
  attached,
  BARNEY,
  FRED,
  held,
  note,
  putOff,
  VERSION as version,
  WILMA,
} from "./scenes/stage.ts";
import { UPKEEP_SCENES } from "./scenes/upkeep.ts";
import { WOS_SCENES } from "./scenes/wos.ts";

const domain = "example.com";
const SUPPORT = `support@${domain}`;

const addPeer = ({ ports }) =>
  putPeer(ports, domain, {
    ...{ domain: "b.example", token: "for-b", trusted: true, routes: ["b.example"] },
    ...{ apexUrl: "wss://b.example/apex", wosUrl: "wss://b.example/wos" },
  });

/** What a scene returns is saved with it: the secrets and identifiers that its clients would have kept. */
const SCENES = {
  async identity(relay) {
    const issue = async (kind, name, expiresAt?) =>
      (await issueToken(relay.ports.table, { domain, kind, name, now: relay.now, expiresAt })).token;
    const barney = await attached(relay, BARNEY);
    const content = tag(
      "set",
      { transID: 1 },
      tag("access", { owner: BARNEY, actor: WILMA, actions: "all:none" }),
    );
    await barney.request(data({ from: BARNEY, to: [`apex=access@${domain}`], content }));
    await barney.read();
    await barney.leave();
    return {
      endpoint: await issue("endpoint", FRED, relay.now + DAY),
      node: await issue("node", `alpha.${domain}`),
      peer: await issue("peer", "b.example"),
    };
  },

  async held(relay) {
    const fred = await attached(relay, FRED);
    await fred.request(held(BARNEY, 1));
    await fred.request(held(BARNEY, 2));
    await fred.leave();
    await relay.advance(15 * DAY);
    const again = await attached(relay, FRED);
    await again.request(held(BARNEY, 3));
    const times = { reportAfter: 10 * MINUTE, noLaterThan: HOUR, transID: 4 };
    await again.request(held(WILMA, 4, timing(times)));
  },

  async stalled(relay) {
    const fred = await attached(relay, FRED);
    await attached(relay, BARNEY);
    await attached(relay, WILMA, "evicted");
    relay.busy = new Set([BARNEY, "evicted"]);
    await attached(relay, WILMA, WILMA, OVERRIDE);
    await fred.request(held(BARNEY, 1));
  },

  async mesh(relay) {
    await addPeer(relay);
    const fred = await attached(relay, FRED);
    for (const n of [1, 2]) await fred.request(held("betty@b.example", n));
  },

  async parked(relay) {
    relay.ports.settings.maxAttempts = 2;
    const [fred, barney] = [await attached(relay, FRED), await attached(relay, BARNEY)];
    await fred.request(held(BARNEY, 1));
    await putOff(barney);
    await relay.advance(SECOND);
    await putOff(barney);
    await fred.request(held(BARNEY, 2));
    await putOff(barney);
    const { entries } = JSON.parse(relay.timers.find(({ body }) => body.includes("undelivered")).body);
    return { redrive: encodeTimer({ type: "retry", due: AT_ONCE, mailbox: mailboxIdOf(BARNEY), entries }) };
  },

  async priority(relay) {
    const [fred, barney] = [await attached(relay, FRED), await attached(relay, BARNEY)];
    await fred.request(held(BARNEY, 1));
    await barney.read();
    await relay.advance(50 * SECOND);
    await fred.request(held(BARNEY, 2));
    await fred.leave();
    await barney.read();
  },

  async purge(relay) {
    const [fred, wilma] = [await attached(relay, FRED), await attached(relay, WILMA)];
    for (const n of [1, 2, 3]) await fred.request(held(BARNEY, n));
    await fred.request(held(WILMA, 4));
    await putOff(wilma);
    await wilma.leave();
    const order = (timer) => ({ at: relay.now, body: encodeTimer({ ...timer, due: AT_ONCE }) });
    const paused = relay.timers.splice(
      relay.timers.findIndex(({ body }) => body.includes("retry")),
      1,
    );
    const { entries } = JSON.parse(paused[0].body);

    // With no time for more than a step, the sweep stops half-way.
    relay.ports.settings.tuning = { ...relay.ports.settings.tuning, runMs: 0, pageItems: 1 };
    const mailbox = mailboxIdOf(BARNEY);
    const { generation } = await readRecord(relay.ports.table, mailbox);
    const purge = order({ type: "purge", mailbox, generation, through: { main: 3, priority: 0 } });
    await handleTimer(relay.ports, purge.body);
    await relay.advance(SECOND / 2);
    relay.timers.push(purge, order({ type: "delete-parked", mailbox: mailboxIdOf(WILMA), entries }));
  },

  async presence(relay: Relay) {
    relay.ports.settings.tuning = { ...relay.ports.settings.tuning, pageItems: 1 };
    const ask = (name: string, content: string): Promise<void> =>
      relay.client(name).request(data({ from: name, to: [serviceFor(name)], content }));
    const phone = `barney/phone@${domain}`;
    for (const name of [FRED, WILMA, BARNEY, phone]) await attached(relay, name);
    for (const name of [FRED, WILMA]) await ask(name, subscribe(BARNEY, 1));
    const [, lastUpdate] = /lastUpdate='(.*?)'/.exec(relay.client(FRED).inbox.join());
    await relay.advance(SECOND);
    relay.busy = new Set([FRED, WILMA]);
    await ask(BARNEY, publish(BARNEY, lastUpdate, tuple("mailto:é😀@example.com")));
    await ask(BARNEY, watch(BARNEY, 2));
  },

  async crowd(relay: Relay) {
    relay.ports.settings.tuning = { ...relay.ports.settings.tuning, pageItems: 2 };
    const subscribers = Array.from({ length: 12 }, (_, index) => `fred/${index}@${domain}`);
    for (const from of subscribers) {
      const client = await attached(relay, from);
      await client.request(data({ from, to: [serviceFor(from)], content: subscribe(BARNEY, 1) }));
      await client.read();
    }
    await attached(relay, BARNEY);
    return { subscribers, event: relay.fanOuts[0] };
  },

  async topics(relay: Relay) {
    const { ports } = relay;
    const { launcher, settings, table } = ports;
    const [topic, betty, dino] = ["bowling", "betty@b.example", `dino@${domain}`];
    const ask = (
      name: string,
      operation: string,
      attributes: object,
      ...members: string[]
    ): Promise<void> => {
      const content = tag(operation, { transID: 1, ...attributes }, ...members.map(member));
      return relay.client(name).request(data({ from: name, to: [addressOf({ name })], content }));
    };
    const message = (name: string, content: string): string =>
      data({ from: FRED, to: [addressOf({ name: FRED }, name)], content, options: [REQUEST] });
    /** Runs `work` while one method of a port fails, which leaves it half done. */
    const failing = async (port: object, method: string, work: () => Promise<unknown>): Promise<void> => {
      const original = port[method];
      port[method] = () => Promise.reject(new Error("the call failed"));
      await work().catch(() => {});
      port[method] = original;
    };
    // With pages of two, a topic with two subscribers is a large one.
    Object.assign(settings, TOPIC_HANDLERS, { tuning: { ...settings.tuning, pageItems: 2 } });
    await addPeer(relay);
    for (const name of [FRED, BARNEY, WILMA, dino]) await attached(relay, name);
    const fred = relay.client(FRED);

    await ask(FRED, "createtopic", { topic }, BARNEY, WILMA, betty, dino);
    await ask(BARNEY, "subscribe", { topic, feed: true, roster: true });
    await ask(WILMA, "subscribe", { topic, duration: 3600 });
    await relay.advance(5 * SECOND);
    await ask(FRED, "subscribe", { topic, subscriber: betty, duration: 3600 });
    await ask(dino, "subscribe", { topic, feed: true });
    const first = message(topic, "one é😀");
    await fred.write(`MSG once~the-first-message\n${first}`);
    const range = relay.fanOuts.at(-1);
    await failing(launcher, "fanOut", () => fred.request(message(topic, "two")));
    await failing(ports.sockets.apex, "post", () => ask(FRED, "removemember", { topic }, dino));

    await ask(FRED, "createtopic", { topic: "news", open: true });
    await fred.request(message("news", "extra"));
    await ask(FRED, "createtopic", { topic: "old" }, BARNEY);
    await fred.request(message("old", "gone"));
    const deleted = (await readTopic(table, "old")).incarnation;
    await failing(table, "writeMany", () => ask(FRED, "deletetopic", { topic: "old" }));

    const peer = relay.client("b.example", "peer", "peer");
    const far = tag("message", { position: 7, publisher: betty, time: relay.now }, "far");
    const recipients = [BARNEY, WILMA].map((subscriber) => tag("to", { subscriber, transID: 2 }));
    const content = tag("distribute", {}, ...recipients, tag("messages", { incarnation: "theirs" }, far));
    await peer.request(bind("b.example", 1));
    await peer.request(
      data({ from: "apex=pubsub/far@b.example", to: [addressOf({ name: FRED }, "*")], content }),
    );
    return { first, range, listed: relay.fanOuts.at(-1), deleted, launch: relay.launched[0].event };
  },

  async overflow(relay) {
    await SCENES.mesh(relay);
    await handleMeshMessage(relay.ports, relay.dialer(scriptedPeer(() => 450)), relay.mesh.shift());
  },

  async wos(relay) {
    const [alpha, beta] = ["alpha", "beta"].map((name) => relay.client(`${name}.${domain}`));
    for (const value of ["one", "two"]) {
      await alpha.call("WOSP_SendMessage", { host: `gamma.${domain}`, version, triplets: note(value) });
    }
    const listening = await beta.call("WOS_RegisterConnectionServer", { version });
    await alpha.call("WOSP_SetupConnection", { host: `beta.${domain}`, version, timeout: 30 });
    const { mqid: callee } = await beta.call("WOS_WaitForMessage", { mqid: listening.mqid, timeout: 0 });
    await beta.call("WOSP_AcceptConnection", { mqid: callee });
    const { mqid: caller } = JSON.parse(alpha.inbox.pop()).result;
    await alpha.call("WOSP_SendMessage", { mqid: caller, triplets: note("before") });
    return { caller, callee };
  },

  async sockets(relay) {
    const { ports, now } = relay;
    const [fred] = [await attached(relay, FRED), await attached(relay, BARNEY)];
    const token = { domain, kind: "endpoint", name: WILMA, now, expiresAt: now + HOUR, rate: 5 } as const;
    const { token: secret } = await issueToken(ports.table, token);
    const principal = await authenticate(ports.table, { token: secret, api: "apex", now });
    relay.client(WILMA);
    await admit(ports, { api: "apex", connection: WILMA, principal, batch: false });
    await spend(ports, callBudget(ports.settings, principal), 125);
    // With no time to work in, all but the first datagram is left to another invocation.
    ports.settings.tuning = { ...ports.settings.tuning, batchEntries: 1, runMs: 0 };
    await fred.write([1, 2].map((n) => sized(String(n), held(BARNEY, n))).join("\n"));
    return { secret, remainder: relay.remainders[0], compressed: encodeBody("é😀".repeat(50_000)) };
  },

  async shared(relay) {
    const [asker, sibling] = [
      await attached(relay, FRED, "asker", SHARED),
      await attached(relay, FRED, "sibling", SHARED),
    ];
    await asker.request(held(BARNEY, 1));
    await asker.leave();
    await (await attached(relay, BARNEY)).read();
    await sibling.read();
    const back = await attached(relay, FRED, "back", SHARED.replace("/>", "><missed ms='1000'/></option>"));
    await back.read();
    await relay
      .client(BARNEY)
      .request(data({ from: BARNEY, to: [FRED], content: "<n>live</n>", options: [statusRequest(2)] }));
    return { live: readFrames(back.inbox.pop())[0].id };
  },

  /** Wilma's socket has closed unseen in a topic whose roster Fred follows, and a tab of Barney's is catching up. */
  async ghosts(relay: Relay) {
    const ask = (name: string, operation: string, attributes: object): Promise<void> => {
      const content = tag(operation, { transID: 1, topic: "lobby", ...attributes });
      return relay.client(name).request(data({ from: name, to: [addressOf({ name })], content }));
    };
    for (const name of [FRED, WILMA]) await attached(relay, name);
    await ask(FRED, "createtopic", { open: true });
    await ask(FRED, "subscribe", { feed: true, roster: true });
    await ask(WILMA, "subscribe", { feed: true });
    await relay.advance(5 * SECOND);
    relay.sockets.delete(WILMA);
    await attached(relay, BARNEY, "tab", SHARED.replace("/>", "><missed ms='1000'/></option>"));
    const admin = await adminToken(relay);
    const request = { domain, kind: "endpoint", name: BARNEY, now: relay.now } as const;
    const { token } = await issueToken(relay.ports.table, request);
    await relay.http(admin, `DELETE /v1/endpoints/dino@${domain}`);
    return { admin, token };
  },

  async calls(relay) {
    await addPeer(relay);
    const far = await Relay.open(EMPTY, "b.example");
    const { file } = await far.client("b.example").call("WOS_CreateFile", { size: 1 });
    far.close();
    const alpha = relay.client(`alpha.${domain}`);
    const { mqid } = await alpha.call("WOS_RegisterConnectionlessServer", { version: "idle/1" });
    await alpha.call("WOS_WaitForMessage", { mqid, timeout: 200 });
    await alpha.call("WOSP_SetupConnection", { host: "b.example", version, timeout: 30 });
    await alpha.call("WOS_FindServers", { version, timeout: 30 });
    await alpha.call("WOS_GetFile", { file });
  },

  async users(relay: Relay) {
    const admin = await adminToken(relay);
    const phone = `barney/phone@${domain}`;
    const issued = await relay.http(admin, "POST /v1/tokens", { name: BARNEY });
    const barney = await attached(relay, phone);
    const entry = tag("access", { owner: phone, actor: WILMA, actions: "all:none" });
    const content = tag("set", { transID: 1 }, entry);
    await barney.request(data({ from: phone, to: [`apex=access@${domain}`], content }));
    await barney.read();
    await barney.leave();
    await relay.http(admin, "POST /v1/messages", { from: FRED, to: phone, xml: "<n>1</n>", hold: true });
    await relay.http(admin, `DELETE /v1/endpoints/${WILMA}`);
    return { admin, user: issued.body };
  },

  async requests(relay: Relay) {
    const admin = await adminToken(relay);
    const barney = await attached(relay, BARNEY);
    const message = { from: FRED, to: [BARNEY, WILMA], xml: "<n>1 é😀</n>", hold: true, track: true };
    const sent = await relay.http(admin, "POST /v1/messages", message, "first");
    await barney.read();
    return { admin, message, sent: sent.body };
  },

  /** Fred and Wilma have each tracked a message that is still held, and made a topic. Fred has been erased. */
  async erased(relay: Relay) {
    const admin = await adminToken(relay);
    const sent = [];
    for (const [index, from] of [FRED, WILMA].entries()) {
      const message = { from, to: BARNEY, xml: `<n>${index}</n>`, hold: true, track: true };
      sent.push((await relay.http(admin, "POST /v1/messages", message)).body.id);
      await relay.http(admin, "POST /v1/topics", { name: `league.${index}`, owner: from }, "a key");
    }
    await relay.http(admin, `DELETE /v1/endpoints/${FRED}`);
    return { admin, sent };
  },

  async inline(relay: Relay) {
    const fred = await attached(relay, FRED);
    for (const to of [BARNEY, WILMA]) {
      await attached(relay, to);
      const message = data({ from: FRED, to: [to], content: "<n>1 é😀</n>", options: [HOLD] });
      await relay
        .client(FRED, FRED, "endpoint", { lean: true })
        .write(`MSG once~to-${to.split("@")[0]}-inline\n${message}`);
    }
    await relay.client(WILMA).read();
    await fred.leave();
  },

  async launch(relay: Relay) {
    Object.assign(relay.ports.settings, HANDLERS);
    await (await attached(relay, FRED)).request(held(SUPPORT, 1));
    return relay.launched[0].event;
  },

  async pulling(relay: Relay) {
    const { token } = await SCENES.launch(relay);
    const reader = "the-recorded-reader";
    const request = { reader, lifetime: 30 * SECOND, limit: 1 };
    const pulled = await relay.http(token, `POST /v1/endpoints/${SUPPORT}/pull`, request);
    return { token, reader, pulled: pulled.body };
  },

  async away(relay: Relay) {
    Object.assign(relay.ports.settings, HANDLERS);
    const fred = await attached(relay, FRED);
    await fred.request(held(BARNEY, 1));
    await relay.advance(15 * SECOND);
    for (const n of [2, 3]) await fred.request(held(WILMA, n));
  },
};

const folder = new URL(`v${FORMAT_VERSION}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
for (const [name, play] of Object.entries({
  ...SCENES,
  ...ACCOUNT_SCENES,
  ...FUNCTION_SCENES,
  ...RIGHTS_SCENES,
  ...SOCKET_SCENES,
  ...UPKEEP_SCENES,
  ...WOS_SCENES,
})) {
  const file = new URL(`${name}.json`, folder);
  if (existsSync(file)) continue;
  const relay = await Relay.open();
  const kept = await play(relay);
  writeFileSync(file, `${JSON.stringify({ kept, ...(await relay.save()) })}\n`);
  relay.close();
}
