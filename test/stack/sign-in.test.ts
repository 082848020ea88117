import { once } from "node:events";
import { createServer } from "node:http";
import { AwsClient } from "aws4fetch";
import { exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { afterAll, describe, expect, vi } from "vitest";
import { connect } from "../../client/apex/client.ts";
import { socketsFromOutputs } from "../../shared/aws/sockets.ts";
import { revokeAndClose } from "../../shared/core/connection/revocation.ts";
import { authenticate, listTokens } from "../../shared/core/identity/tokens.ts";
import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import { ApexClient } from "../support/apex-client.ts";
import { attach } from "../support/apex-xml.ts";
import { testOnOwnStack } from "../support/own-stack.ts";
import { command, WosClient } from "../support/wos-client.ts";

async function newKey(kid, alg = "RS256") {
  const pair = await generateKeyPair(alg);
  return { ...pair, kid, alg, jwk: { ...(await exportJWK(pair.publicKey)), kid, alg } };
}

const first = await newKey("first");
const provider = { keys: [first], fetches: 0, isDown: false };
const server = createServer((request, response) => {
  if (provider.isDown) return response.writeHead(503).end();
  if (request.url === "/.well-known/openid-configuration")
    return response.end(JSON.stringify({ issuer, jwks_uri: `${issuer}keys` }));
  if (request.url !== "/keys") return response.writeHead(404).end();
  provider.fetches++;
  response.end(JSON.stringify({ keys: provider.keys.map(({ jwk }) => jwk) }));
});
await once(server.listen(0, "127.0.0.1"), "listening");
afterAll(() => void server.close());
const issuer = `http://127.0.0.1:${server.address().port}/`;

const ENDPOINT = "https://example.com/endpoint";
const logs = [];
let beforeRecording: (() => Promise<unknown>) | undefined;
const props = {
  oidcIssuer: issuer,
  oidcAudience: "web, mobile",
  oidcEndpointClaim: ENDPOINT,
  oidcNodeClaim: "node",
};
const testWithoutAuthorizer = testOnOwnStack({
  props,
  onLog: ({ text }) => logs.push(text),
  editTemplate({ Resources }) {
    for (const { Type, Properties } of Object.values(Resources))
      if (Type === "AWS::ApiGatewayV2::Route") Properties.AuthorizationType = "NONE";
  },
});
const test = testOnOwnStack({
  props,
  defaultServers: [{ entry: "test/support/greeting-backend.ts", version: "unused", sendsAs: "backend" }],
  onLog: ({ text }) => logs.push(text),
  async onCall({ action, body }) {
    if (action === "PutItem" && body.includes("opened#")) await beforeRecording?.();
  },
});

function claimsAt(clock, changes) {
  const iat = Math.floor(clock.now() / SECOND);
  const claims = { iss: issuer, aud: "web", sub: "auth0|fred", iat, exp: iat + 300 };
  return { ...claims, [ENDPOINT]: "fred", node: "alpha", ...changes };
}

const jwt = (clock, changes = {}, { alg, kid, privateKey } = first) =>
  new SignJWT(claimsAt(clock, changes)).setProtectedHeader({ alg, kid }).sign(privateKey);

function revoke({ table, outputs, aws, clock }, id, wrap = (sockets) => sockets) {
  const sockets = socketsFromOutputs(outputs, { region: aws.region, credentials: { ...aws } });
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  return revokeAndClose(table, wrap(sockets), id, { now: clock.now, sleep });
}

const idOf = async ({ table, clock }, token) =>
  (await authenticate(table, { token, api: "apex", now: clock.now() })).tokenId;
const records = async (deployment) => (await deployment.items()).filter(({ pk }) => pk.startsWith("opened#"));

describe.for([
  ["the authorizer", test],
  ["a gateway that skips the authorizer", testWithoutAuthorizer],
])("a JWT, through %s,", ([, test]) => {
  test("attaches as its own endpoint and no other, and names a node", async ({
    deployment,
    clock,
    world,
  }) => {
    const client = await connect({ url: deployment.apexUrl, token: () => jwt(clock) });
    await client.attach("fred@example.com");
    await expect(client.attach("barney@example.com")).rejects.toMatchObject({ code: 537 });
    client.close();
    const node = new WosClient(
      await world.open(deployment.wosUrl, { query: { token: await jwt(clock) } }),
      "",
    );
    expect((await node.send("beta.example.com", [command("bowl")])).id).toMatch(/^alpha\.example\.com:/);
  });

  test.for([
    ["several audiences", { aud: ["userinfo", "mobile"] }],
    ["Cognito's client_id", { aud: undefined, token_use: "access", client_id: "web" }],
    ["a whole address", { [ENDPOINT]: "fred@Example.COM" }],
  ])("is accepted with %s", async ([, changes], { deployment, clock, world }) => {
    const socket = await world.open(deployment.apexUrl, { token: await jwt(clock, changes) });
    expect(await socket.ping()).toBe("PONG");
  });

  const changed = (changes) => (clock) => jwt(clock, changes);
  test.for([
    ["an expiry in the past", (clock) => jwt(clock, { exp: clock.now() / SECOND - 10 })],
    ["no expiry", changed({ exp: undefined })],
    ["the wrong audience", changed({ aud: "other" })],
    [
      "the wrong audience beside the right client",
      changed({ aud: "x", token_use: "access", client_id: "web" }),
    ],
    ["no audience", changed({ aud: undefined })],
    ["the wrong issuer", changed({ iss: issuer.slice(0, -1) })],
    ["the wrong key", async (clock) => jwt(clock, {}, await newKey("first"))],
    ["alg none", (clock) => new UnsecuredJWT(claimsAt(clock)).encode()],
    [
      "the public key as an HS256 secret",
      async (clock) =>
        jwt(
          clock,
          {},
          { ...first, alg: "HS256", privateKey: Buffer.from(await exportSPKI(first.publicKey)) },
        ),
    ],
    ["a service's name", changed({ [ENDPOINT]: "apex=access" })],
    ["another domain", changed({ [ENDPOINT]: "fred@example.org" })],
    ["a subaddress", changed({ [ENDPOINT]: "barney/phone" })],
    ["a name that is not text", changed({ [ENDPOINT]: ["fred"] })],
    ["no structure", () => "not.a.jwt"],
  ])("is refused with %s", async ([, make], { deployment, clock, world }) => {
    const token = await make(clock);
    await expect(world.open(deployment.apexUrl, { token })).rejects.toThrow("403");
    expect(logs.join()).not.toContain(token);
  });

  test("follows a rotation, without a fetch for each unknown key", async ({ deployment, clock, world }) => {
    const second = await newKey("second", "ES256");
    const open = async (key) => world.open(deployment.apexUrl, { token: await jwt(clock, {}, key) });
    await clock.advance(11 * MINUTE);
    await open(first);
    const { fetches } = provider;
    await expect(open(second)).rejects.toThrow("403");
    expect(provider.fetches).toBe(fetches);

    provider.keys = [first, second];
    await clock.advance(31 * SECOND);
    await open(second);
    provider.keys = [second];
    await clock.advance(11 * MINUTE);
    await expect(open(first)).rejects.toThrow("403");
    provider.keys = [first];
  });

  test("is not blamed for the issuer's outage", async ({ deployment, clock, world }) => {
    await clock.advance(11 * MINUTE);
    provider.isDown = true;
    await expect(world.open(deployment.apexUrl, { token: await jwt(clock) })).rejects.toThrow(/50[02]/);
    provider.isDown = false;
    await world.open(deployment.apexUrl, { token: await jwt(clock) });
  });
});

testWithoutAuthorizer(
  "without the authorizer, an issued token is checked as with it",
  async ({ deployment, clock, world }) => {
    const { apexUrl, wosUrl, tokens } = deployment;
    const expiring = await deployment.issueToken("wilma@example.com", { expiresAt: clock.now() + MINUTE });
    const socket = await world.open(apexUrl, { token: expiring });
    await clock.advance(2 * MINUTE);
    await socket.closed;
    for (const token of [undefined, "awt_wrong", expiring, tokens["alpha.example.com"]])
      await expect(world.open(apexUrl, { token })).rejects.toThrow("403");
    await expect(world.open(wosUrl, { token: tokens["fred@example.com"] })).rejects.toThrow("403");

    const fred = await world.attach("fred", { batch: "1" });
    expect((await fred.request(attach(world.name("barney"), 2))).code).toBe(537);
    await fred.sendAll(fred.name, ["one", "two"]);
    expect(await fred.read(2)).toEqual(["one", "two"]);
    await fred.socket.close();
    await expect.poll(() => records(deployment)).toEqual([]);
  },
);

describe("when a token expires", () => {
  test.for([10 * SECOND, 5 * MINUTE])(
    "%i ms after connecting, its sockets end within a minute",
    async (ms, { deployment, clock, world }) => {
      const expiresAt = clock.now() + ms;
      const open = async (url, name) =>
        world.open(url, { token: await deployment.issueToken(name, { expiresAt }) });
      const sockets = await Promise.all([
        open(deployment.apexUrl, "wilma@example.com"),
        open(deployment.wosUrl, "example.com"),
      ]);
      await clock.advance(ms - 9 * SECOND);
      for (const socket of sockets) expect(await socket.ping()).toBe("PONG");
      await clock.advance(MINUTE);
      expect(await Promise.all(sockets.map(({ closed }) => closed))).toEqual([1000, 1000]);
    },
  );

  test("nothing more is taken from its socket, even before the timer", async ({
    deployment,
    clock,
    world,
  }) => {
    const barney = await world.attach("barney");
    const name = world.name("wilma");
    const token = await deployment.issueToken(name, { expiresAt: clock.now() + 15 * SECOND });
    const wilma = await new ApexClient(await world.open(deployment.apexUrl, { token }), name).attach();
    await clock.jump(15 * SECOND);
    await expect(wilma.send(barney.name, "too late")).rejects.toThrow("the socket closed");
    expect(await barney.unread()).toEqual([]);
  });

  test("a JWT's socket goes on", async ({ deployment, clock, world }) => {
    const socket = await world.open(deployment.apexUrl, { token: await jwt(clock) });
    await clock.advance(8 * MINUTE);
    expect(await socket.ping()).toBe("PONG");
  });
});

test("the client blames the token only for a 403 that is about the token", async ({
  deployment: { apexUrl, tokens },
}) => {
  await expect(connect({ url: apexUrl, token: "awt_wrong" })).rejects.toMatchObject({ code: 535 });
  await expect(
    connect({ url: `${apexUrl}/wrong-stage`, token: tokens["fred@example.com"] }),
  ).rejects.toMatchObject({
    code: 421,
    message: expect.stringContaining("403; check the URL's path"),
  });
});

describe("revoking", () => {
  test("closes that token's connections on both APIs, and no others", async ({ deployment, world }) => {
    const token = await deployment.issueToken("example.org", "peer");
    const id = await idOf(deployment, token);
    const { apexUrl, wosUrl } = deployment;
    const sockets = await Promise.all([apexUrl, apexUrl, wosUrl].map((url) => world.open(url, { token })));
    const bystander = await world.attach("barney");
    expect(await revoke(deployment, id)).toEqual({ revoked: true, closed: 3 });
    await Promise.all(sockets.map(({ closed }) => closed));
    expect(await bystander.socket.ping()).toBe("PONG");
    await expect(world.open(apexUrl, { token })).rejects.toThrow("403");
    expect(await revoke(deployment, id)).toEqual({ revoked: false, closed: 0 });
  });

  test("refuses a connection that has passed the authorizer", async ({ deployment, world }) => {
    const token = await world.token(world.name("fred"));
    const id = await idOf(deployment, token);
    // Both writes wait for one revocation. A second could find the record, and wait for the write that it holds up.
    let revoking: Promise<unknown> | undefined;
    beforeRecording = () => (revoking ??= revoke(deployment, id));
    await expect(world.open(deployment.apexUrl, { token })).rejects.toThrow("403");
    beforeRecording = undefined;
  });

  test("waits for a connection that the gateway does not show yet", async ({ deployment, world }) => {
    const token = await world.token(world.name("fred"));
    const socket = await world.open(deployment.apexUrl, { token });
    const late = (sockets) => {
      vi.spyOn(sockets.apex, "isOpen").mockResolvedValueOnce(false);
      return sockets;
    };
    expect(await revoke(deployment, await idOf(deployment, token), late)).toMatchObject({ closed: 1 });
    await socket.closed;
  });

  test("a subject ends its sockets and JWTs, until it signs in again", async ({
    deployment,
    clock,
    world,
  }) => {
    const { apexUrl, wosUrl } = deployment;
    const token = await jwt(clock, { sub: "auth0|wilma" });
    const sockets = await Promise.all([apexUrl, wosUrl].map((url) => world.open(url, { token })));
    const bystander = await world.open(apexUrl, { token: await jwt(clock) });
    expect(await revoke(deployment, "oidc:auth0|wilma")).toEqual({ revoked: true, closed: 2 });
    await Promise.all(sockets.map(({ closed }) => closed));
    await expect(world.open(apexUrl, { token })).rejects.toThrow("403");
    expect(await bystander.ping()).toBe("PONG");
    await clock.advance(2 * SECOND);
    await world.open(apexUrl, { token: await jwt(clock, { sub: "auth0|wilma" }) });
  });

  test("needs a record that lasts only as long as the connection", async ({ deployment, world }) => {
    await expect.poll(() => records(deployment)).toEqual([]);
    const { socket } = await world.connect("fred");
    expect(await records(deployment)).toMatchObject([{ api: "apex", ttl: expect.any(Number) }]);
    await socket.close();
    await expect.poll(() => records(deployment)).toEqual([]);
  });
});

describe("a backend", () => {
  async function invoke({ aws }, event) {
    const url = `${aws.endpoint}/2015-03-31/functions/DefaultServer1/invocations`;
    const lambda = new AwsClient({ ...aws, service: "lambda" });
    return (await lambda.fetch(url, { body: JSON.stringify(event) })).json();
  }

  test("sends from concurrent invocations, each under its own subaddress", async ({ deployment, world }) => {
    const to = world.name("fred");
    const lastingMailboxes = async () =>
      new Set(
        (await deployment.items())
          .filter(({ pk, ttl }) => pk.startsWith("mailbox#") && !ttl)
          .map(({ pk }) => pk),
      );
    const before = await lastingMailboxes();
    const texts = ["one", "two", "three"];
    expect(await Promise.all(texts.map((text) => invoke(deployment, { to, text })))).toEqual([
      null,
      null,
      null,
    ]);

    const client = await connect({ url: deployment.apexUrl, token: await world.token(to) });
    const senders = new Map();
    for await (const message of await client.attach(to)) {
      if (senders.set(message.from, message.text()).size === texts.length) break;
    }
    client.close();
    expect([...senders.values()].sort()).toEqual(texts.toSorted());
    for (const from of senders.keys()) expect(from).toMatch(/^backend\/.+@example\.com$/);
    await deployment.clock.settle();
    // Only the recipient's mailbox may stay: subaddresses that are used once must not pile up.
    expect((await lastingMailboxes()).size).toBeLessThanOrEqual(before.size + 1);
  });

  test("gets a brief, unlisted token for its endpoint alone", async ({ deployment, clock, world }) => {
    const token = await invoke(deployment, {});
    const client = await connect({ url: deployment.apexUrl, token });
    await expect(client.attach("fred@example.com")).rejects.toMatchObject({ code: 537 });
    client.close();
    await expect(world.open(deployment.wosUrl, { token })).rejects.toThrow("403");
    expect((await listTokens(deployment.table)).map(({ name }) => name)).not.toContain("backend@example.com");
    const socket = await world.open(deployment.apexUrl, { token });
    await clock.advance(3 * MINUTE);
    await expect(world.open(deployment.apexUrl, { token })).rejects.toThrow("403");
    expect(await socket.ping(), "the token was only for the handshake").toBe("PONG");
    const { context } = (await deployment.connections()).find(
      (each) => each.context.name === "backend@example.com",
    );
    expect(context.rate).toBe("10000");
  });
});
