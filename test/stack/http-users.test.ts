/** Tokens, JWTs, pulling and erasing over the HTTP API. Every response is also held to docs/openapi.json. */

import { afterEach, describe, expect, onTestFinished } from "vitest";
import { backend } from "../../client/backend.ts";
import { connect } from "../../client/index.ts";
import type { LocalStackOptions } from "../../infra/local/types.ts";
import { listTokens } from "../../shared/core/identity/tokens.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../shared/core/limits.ts";
import { PARKED } from "../../shared/core/mailbox/index.ts";
import { ApexClient } from "../support/apex-client.ts";
import { HOLD, statusRequest } from "../support/apex-xml.ts";
import { numbered } from "../support/expectations.ts";
import { adminOf, callerFor, HttpCaller, problem } from "../support/http-api.ts";
import { startIdentityProvider } from "../support/identity-provider.ts";
import { testOnOwnStack } from "../support/own-stack.ts";

const { issuer, sign } = await startIdentityProvider();

let onCall: LocalStackOptions["onCall"];
afterEach(() => {
  onCall = undefined;
});
const test = testOnOwnStack({
  props: {
    oidcIssuer: issuer,
    oidcJwksUrl: issuer,
    oidcAudience: "web",
    oidcEndpointClaim: "alias",
    maxAttempts: 2,
  },
  onCall: (call) => onCall?.(call),
});

function jwt(clock, alias, changes = {}) {
  const iat = Math.floor(clock.now() / SECOND);
  return sign({
    iss: issuer,
    aud: "web",
    sub: `idp/${alias}?`,
    alias,
    iat,
    exp: iat + 3600,
    ...changes,
  });
}

const apiOf = ({ httpUrl, adminToken }) => backend({ url: httpUrl, token: adminToken });
const statusOf = async (deployment, token) =>
  (await new HttpCaller(deployment, token).call("GET", "/v1/token")).status;

async function sdk(world, name, token) {
  const client = await connect({ url: world.target.apexUrl, token: token ?? (await world.token(name)) });
  onTestFinished(() => client.close());
  return client;
}

describe("a token from the API", () => {
  test("opens a socket until it expires, and is kept apart from the listed ones", async ({
    world,
    deployment,
    clock,
  }) => {
    const name = world.name("fred");
    const listed = await listTokens(deployment.table);
    const writes = [];
    onCall = ({ action, body }) => void (/Put|Update|Write/.test(action) && writes.push(body));
    const { status, body } = await adminOf(deployment).call("POST", "/v1/tokens", {
      name,
      expiresIn: `${5 * MINUTE}`,
    });
    onCall = undefined;
    expect(status).toBe(201);
    expect(writes.join()).toContain(`token#${body.id}`);
    expect(writes.join()).not.toMatch(new RegExp(`"tokens"|${body.token}`));
    expect(await listTokens(deployment.table)).toEqual(listed);

    const { id, expiresAt, token } = body;
    expect((await new HttpCaller(deployment, token).call("GET", "/v1/token")).body).toEqual({
      kind: "endpoint",
      name,
      id,
      expiresAt,
    });
    const fred = await new ApexClient(await world.open(deployment.apexUrl, { token }), name).attach();
    await clock.advance(7 * MINUTE);
    await fred.socket.closed;
    expect(await statusOf(deployment, token)).toBe(401);
  });

  test("lasts a day by default, and revoking it closes its sockets on either API", async ({
    world,
    deployment,
    clock,
  }) => {
    const api = apiOf(deployment);
    for (const [name, url] of [
      [world.name("fred"), deployment.apexUrl],
      [world.node("alpha"), deployment.wosUrl],
    ]) {
      const before = clock.now();
      const [{ token, id, expiresAt }, other] = [await api.issueToken(name), await api.issueToken(name)];
      expect(Math.round((expiresAt - before) / HOUR)).toBe(DAY / HOUR);
      const [spared, ...sockets] = await Promise.all(
        [other.token, token, token].map((token) => world.open(url, { token })),
      );
      expect(await adminOf(deployment).call("DELETE", `/v1/tokens/${id}`)).toMatchObject({ status: 204 });
      await Promise.all(sockets.map(({ closed }) => closed));
      expect([await statusOf(deployment, token), await spared.ping()]).toEqual([401, "PONG"]);
      expect([await api.revokeToken(id), await api.revokeToken(other.id)]).toEqual([false, true]);
    }
  });

  test("can be verified by a backend, until it is revoked", async ({ world, deployment }) => {
    const [api, name] = [apiOf(deployment), world.name("fred/session")];
    const { token, id, expiresAt } = await api.issueToken(name);
    expect(await api.verifyToken(token)).toEqual({ kind: "endpoint", name, id, expiresAt });
    await api.revokeToken(id);
    for (const invalid of [token, "", "not a token", "unknown", undefined])
      expect(await api.verifyToken(invalid)).toBeUndefined();
  });

  test("is for an admin to issue and revoke, and only for this domain's users", async ({
    world,
    deployment,
  }) => {
    const [admin, fred] = [adminOf(deployment), await callerFor(world, "fred")];
    const name = world.name("fred");
    for (const [method, path, body] of [
      ["POST", "/v1/tokens", { name }],
      ["DELETE", "/v1/tokens/x"],
      ["DELETE", `/v1/endpoints/${name}`],
    ])
      expect(await fred.call(method, path, body)).toMatchObject(problem(403, 537, "admin"));
    for (const [body, cause] of [
      [{ name: "fred" }, "whole address"],
      [{ name: "fred@example.org" }, "serves example.com"],
      [{ name: "apex=report@example.com" }, "services"],
      [{ name, kind: "admin" }, "kind"],
      [{ name, expiresIn: "1h" }, "milliseconds"],
    ])
      expect(await admin.call("POST", "/v1/tokens", body)).toMatchObject(problem(400, 501, cause));
    const mistaken = await admin.call("DELETE", `/v1/tokens/${fred.token}`);
    expect(mistaken).toMatchObject(problem(404, 550));
    expect(mistaken.body.detail).not.toContain(fred.token);
    for (const url of [deployment.apexUrl, deployment.wosUrl])
      await expect(world.open(url, { token: admin.token })).rejects.toThrow("403");
  });

  test("whose socket has just vanished is revoked within the request's time", async ({
    world,
    deployment,
    clock,
  }) => {
    const name = world.name("fred");
    const { token, id } = await apiOf(deployment).issueToken(name);
    await world.open(deployment.apexUrl, { token });
    await deployment.cut({ name, disconnect: false });
    let looks = 0;
    onCall = async ({ action }) =>
      void (action === "GetConnection" && ++looks === 1 && (await clock.jump(20 * SECOND)));
    expect(await adminOf(deployment).call("DELETE", `/v1/tokens/${id}`)).toMatchObject(
      problem(503, 451, "ask again"),
    );
    expect(await statusOf(deployment, token)).toBe(401);
  });
});

test("a JWT sends as its user alone, until its subject is revoked", async ({ world, deployment, clock }) => {
  const [name, barney] = [world.name("fred"), await world.attach("barney")];
  const fred = new HttpCaller(deployment, await jwt(clock, name));
  const message = { to: barney.name, text: "hi" };
  await fred.sent(message);
  expect((await barney.receive()).from).toBe(name);
  expect(await fred.send({ ...message, from: barney.name })).toMatchObject(problem(403, 537));
  for (const changes of [{ aud: "other" }, { exp: 1 }])
    expect(await statusOf(deployment, await jwt(clock, name, changes))).toBe(401);

  const socket = await world.open(deployment.apexUrl, { token: fred.token });
  await apiOf(deployment).revokeToken(`oidc:idp/${name}?`);
  await socket.closed;
  expect(await fred.send(message)).toMatchObject(problem(401, 535));
});

test("pulling reads a subaddress's held data, for its user alone", async ({ world }) => {
  const [fred, barney] = [await callerFor(world, "fred"), await callerFor(world, "barney")];
  const to = world.name("barney/till");
  const id = await fred.sent({ to, text: "pulled", hold: true, track: true });
  const [path, reader] = [`/v1/endpoints/${to}/pull`, "r".repeat(16)];
  const first = { reader, lifetime: MINUTE, limit: 5 };
  expect(await fred.call("POST", path, first)).toMatchObject(problem(403, 537, to));
  const { deliveries } = (await barney.call("POST", path, first)).body;
  expect(deliveries).toMatchObject([{ payload: expect.stringContaining("pulled") }]);
  await barney.call("POST", path, { reader, answers: [{ id: deliveries[0].id, code: 250 }], leave: true });
  await expect.poll(() => fred.outcomes(id)).toEqual([`${to} 250`]);
});

describe("erasing", () => {
  test("ends every way in, and nobody else's", async ({ world, deployment, clock }) => {
    const [api, name] = [apiOf(deployment), world.name("fred")];
    const names = numbered(27).map((each) => (each === "0" ? name : world.name(`fred/${each}`)));
    const listed = await Promise.all(names.map((each) => deployment.issueToken(each)));
    const apart = await Promise.all(names.map(async (each) => (await api.issueToken(each)).token));
    const jwts = [await jwt(clock, name), await jwt(clock, name, { sub: "never connected" })];
    const sockets = await Promise.all(
      [listed[0], listed[26], apart[0], apart[26], jwts[0]].map((token) =>
        world.open(deployment.apexUrl, { token }),
      ),
    );
    const neighbour = await world.attach("freddy");

    for (const _ of ["once", "again"])
      expect(await adminOf(deployment).call("DELETE", `/v1/endpoints/${name}`)).toMatchObject({
        status: 204,
      });
    await Promise.all(sockets.map(({ closed }) => closed));
    const statuses = await Promise.all(
      [...listed, ...apart, ...jwts].map((token) => statusOf(deployment, token)),
    );
    expect(new Set(statuses)).toEqual(new Set([401]));
    expect(await neighbour.socket.ping()).toBe("PONG");
    await clock.advance(2 * SECOND);
    expect(await statusOf(deployment, await jwt(clock, name))).toBe(200);
  });

  test("deletes held, paused and set-aside data, and tells the senders", async ({
    world,
    deployment,
    clock,
  }) => {
    const [fred, sender, barney] = [
      await world.attach("fred"),
      await callerFor(world, "fred"),
      await world.attach("barney"),
    ];
    const putOff = async () => {
      barney.reject(await barney.take(), 350, "not now");
      await barney.socket.ping();
      await clock.settle();
    };
    await fred.send(barney.name, "secret aside", HOLD);
    await putOff();
    await clock.advance(2 * SECOND);
    await putOff();
    await fred.send(barney.name, "secret paused", HOLD, statusRequest(1));
    await putOff();
    await barney.socket.drop();
    await clock.settle();
    const parked = async () => (await deployment.items()).filter(({ sk }) => sk.startsWith(PARKED));
    expect(await parked()).not.toEqual([]);
    await fred.sendAll(
      barney.name,
      numbered(90).map((each) => `secret ${each}`),
      HOLD,
    );
    await fred.send(barney.name, "secret last", HOLD, statusRequest(2));
    const to = numbered(27).map((each) => world.name(`barney/${each}`));
    const id = await sender.sent({ to, text: "secret", hold: true, track: true });

    await apiOf(deployment).erase(barney.name);
    const { token } = await apiOf(deployment).issueToken(barney.name);
    const successor = await new ApexClient(
      await world.open(deployment.apexUrl, { token }),
      barney.name,
    ).attach();
    await clock.advance(2 * MINUTE);
    expect(await fred.reports(2)).toEqual(["example.com 1 550", "example.com 2 550"]);
    await expect.poll(() => sender.outcomes(id)).toEqual(to.map((each) => `${each} 550`));
    expect(await parked()).toEqual([]);
    expect(JSON.stringify(await deployment.items())).not.toContain("secret");
    const stored = async () =>
      (await deployment.queues()).filter(
        ({ name, visible, inFlight }) => name.includes(".fifo") && visible + inFlight > 0,
      );
    await expect.poll(stored).toEqual([]);
    await fred.send(barney.name, "new", HOLD);
    expect(await successor.read(1)).toEqual(["new"]);
    expect(await successor.unread()).toEqual([]);
  });

  test("deletes access entries, and goes on where its time ran out", async ({ world, deployment, clock }) => {
    const name = world.name("fred");
    const client = await sdk(world, name);
    const entries = async () => (await deployment.items()).filter(({ pk }) => pk.startsWith("access#"));
    for (const each of [name, ...numbered(27).map((each) => world.name(`fred/${each}`))])
      await (await client.attach(each)).access.set("dino@example.com", ["all:none"]);
    await client.drain();
    await clock.settle();
    expect(await entries()).toHaveLength(28);

    let deletions = 0;
    onCall = async ({ action, body }) =>
      void (
        action === "DeleteItem" &&
        body.includes("access#") &&
        ++deletions === 2 &&
        (await clock.jump(20 * SECOND))
      );
    expect(await adminOf(deployment).call("DELETE", `/v1/endpoints/${name}`)).toMatchObject(
      problem(503, 451, "ask again"),
    );
    expect(await entries()).toHaveLength(2);
    await apiOf(deployment).erase(name);
    expect(await entries()).toEqual([]);
  });

  test("takes the address exactly as it is given", async ({ deployment }) => {
    const api = apiOf(deployment);
    const { token: spared } = await api.issueToken("betty@example.com");
    for (const local of ["%62etty", "betty?", "100%", "betty #é+😀\u2028", "-"]) {
      const { token } = await api.issueToken(`${local}@example.com`);
      await api.erase(`${local}@EXAMPLE.com`);
      expect([await statusOf(deployment, token), await statusOf(deployment, spared)], local).toEqual([
        401, 200,
      ]);
    }
    for (const [address, refusal] of [
      ["betty", problem(400, 501, "one @")],
      ["betty/phone@example.com", problem(400, 501, "subaddress")],
      ["betty@example.org", problem(403, 537, "example.com")],
      ["apex=access@example.com", problem(403, 537, "services")],
    ])
      expect(await adminOf(deployment).call("DELETE", `/v1/endpoints/${address}`)).toMatchObject(refusal);
    expect(await statusOf(deployment, spared)).toBe(200);
  });
});
