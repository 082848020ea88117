import { ApiGatewayManagementApi } from "@aws-sdk/client-apigatewaymanagementapi";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import type { Deployment, LocalStackOptions } from "../../infra/local/index.ts";
import {
  configOf,
  connect,
  MINUTE,
  open,
  type Probed,
  resourcesOf,
  startForTest,
  startProbed,
} from "./fixture.ts";

let stack: Probed;
let deployment: Deployment;
let management: ApiGatewayManagementApi;
let onCall: LocalStackOptions["onCall"];

beforeAll(async () => {
  stack = await startProbed({ onCall: (call) => onCall?.(call) });
  deployment = stack.deployment;
  management = new ApiGatewayManagementApi({
    ...configOf(deployment, stack.env),
    endpoint: stack.env.APEX_ENDPOINT,
  });
});
afterAll(() => stack.stop());
beforeEach(async () => {
  onCall = undefined;
  await deployment.cut({ disconnect: false });
  await deployment.clock.settle();
  stack.logs.length = 0;
});

async function connected(user) {
  const client = await connect(deployment, user);
  const { id } = (await deployment.connections()).at(-1);
  return { ...client, id, post: (Data) => management.postToConnection({ ConnectionId: id, Data }) };
}

const logged = (text) => expect.poll(() => stack.logs).toContain(text);

describe("the handshake", () => {
  test("fails without a good token, or when $connect says so", async () => {
    const { apexUrl, tokens } = deployment;
    await expect(open(apexUrl)).rejects.toThrow("403");
    await expect(open(`${apexUrl}?token=wrong`)).rejects.toThrow("403");
    await expect(open(`${apexUrl}?status=418&token=${tokens["fred@example.com"]}`)).rejects.toThrow("418");
  });

  test("demands every identity source", async () => {
    const sources = ["route.request.querystring.token", "route.request.header.Authorization"];
    const editTemplate = (template) => {
      resourcesOf(template, "AWS::ApiGatewayV2::Authorizer")[0][1].Properties.IdentitySource = sources;
    };
    await expect(connect((await startForTest({ editTemplate })).deployments[0])).rejects.toThrow("401");
  });

  test("leaves the authorizer's context for later routes", async () => {
    const { ask, id } = await connected("wilma");
    expect(JSON.parse(await ask("context"))).toMatchObject({ name: "wilma@example.com", batch: "false" });
    expect(id).toContain("=");
  });

  test("is not over during $connect, so a post gives 410", async () => {
    let error: Error | undefined;
    onCall = async ({ action, body }) => {
      if (action !== "Invoke") return;
      const ConnectionId = JSON.parse(body).requestContext.connectionId;
      error = await management.postToConnection({ ConnectionId, Data: "early" }).catch((thrown) => thrown);
    };
    await connect(deployment);
    expect(error?.name).toBe("GoneException");
  });
});

describe("a connection", () => {
  test("takes 32,768 bytes and is closed at 32,769", async () => {
    const { ask, socket, closed } = await connected();
    expect(await ask(`x ${"é".repeat(16_383)}`)).toBe('"x"');
    socket.send(`xx ${"é".repeat(16_383)}`);
    expect(await closed).toBe(1009);
    await logged("disconnect 1009");
  });

  test("is closed for a binary frame", async () => {
    const { socket, closed } = await connected();
    socket.send(Buffer.from("x"));
    expect(await closed).toBe(1003);
  });

  test("is closed after ten idle minutes", async () => {
    const { closed } = await connected();
    await deployment.clock.advance(9 * MINUTE);
    expect(await deployment.connections()).toHaveLength(1);
    await deployment.clock.advance(MINUTE);
    expect(await closed).toBe(1001);
    await logged("disconnect 1001");
  });

  test("is closed after two hours, however busy", async () => {
    const { ask, closed } = await connected();
    for (let minutes = 0; minutes < 120; minutes += 8) {
      expect(await ask("alive")).toBe('"alive"');
      await deployment.clock.advance(8 * MINUTE);
    }
    expect(await closed).toBe(1001);
    await logged("disconnect 1001");
  });

  test("can be cut with a late $disconnect", async () => {
    const [fred, barney] = [await connected("fred"), await connected("barney")];
    expect(await deployment.cut({ name: "fred@example.com", disconnectAfterMs: MINUTE })).toBe(1);
    expect(await fred.closed).toBe(1006);
    await expect(fred.post("x")).rejects.toMatchObject({ name: "GoneException" });
    expect(await barney.ask("alive")).toBe('"alive"');
    expect(stack.logs).toEqual([]);
    await deployment.clock.advance(MINUTE);
    await logged("disconnect 1006");
  });

  test("swallows posts while it is half open", async () => {
    const { post, closed } = await connected();
    await deployment.cut({ halfOpen: true });
    await closed;
    expect((await post("lost")).$metadata.httpStatusCode).toBe(200);
    await deployment.clock.advance(10 * MINUTE);
    await expect(post("x")).rejects.toMatchObject({ name: "GoneException" });
  });
});

describe("the management API", () => {
  test("posts, looks up and closes", async () => {
    const { id, post, next, closed } = await connected();
    await post("hello");
    expect(await next()).toBe("hello");
    await expect(post("x".repeat(32_769))).rejects.toMatchObject({ name: "PayloadTooLargeException" });
    expect((await management.getConnection({ ConnectionId: id })).ConnectedAt).toBeInstanceOf(Date);
    await management.deleteConnection({ ConnectionId: id });
    expect(await closed).toBe(1000);
    await expect(management.getConnection({ ConnectionId: id })).rejects.toMatchObject({
      name: "GoneException",
    });
  });

  test("gives 429 for a client that does not read", async () => {
    const { post, socket } = await connected();
    socket.pause();
    const flood = async () => {
      for (let count = 0; count < 2000; count++) await post("x".repeat(32_768));
    };
    await expect(flood()).rejects.toMatchObject({ $metadata: { httpStatusCode: 429 } });
    socket.terminate();
  });

  test("passes the hook, which can answer in its place", async () => {
    const { post, next } = await connected();
    const calls = [];
    onCall = (call) => (calls.push(call) === 1 ? { status: 429, code: "LimitExceededException" } : undefined);
    await expect(post("first")).rejects.toMatchObject({ name: "LimitExceededException" });
    await post("second");
    expect(await next()).toBe("second");
    expect(calls[0]).toMatchObject({ function: "ApexSession", action: "PostToConnection", requestBytes: 5 });
    expect(await Promise.all(calls.map((call) => call.ended))).toMatchObject([
      { status: 429 },
      { status: 200 },
    ]);
  });
});

describe("a function", () => {
  test("runs hundreds of one socket's messages at once", async () => {
    const { socket, next } = await connected();
    for (let count = 0; count < 300; count++) socket.send("gather 300");
    for (let count = 0; count < 300; count++) expect(await next()).toBe('"gather"');
  });

  test.each(["throw", "hoard"])("that fails by %s is an internal error, and runs again", async (command) => {
    const { ask, id } = await connected();
    expect(JSON.parse(await ask(command))).toMatchObject({
      message: "Internal server error",
      connectionId: id,
    });
    expect(await ask("alive")).toBe('"alive"');
  });

  test("can be killed", async () => {
    const { socket, ask, next } = await connected();
    socket.send("sleep 20000");
    expect(await ask("overtaking")).toBe('"overtaking"');
    await deployment.kill("ApexSession");
    expect(await next()).toContain("Internal server error");
    expect(await ask("alive")).toBe('"alive"');
    await expect(deployment.kill("Nobody")).rejects.toThrow(/no function Nobody.*ApexSession/);
  });

  test("times out", async () => {
    const hasty = await startProbed({
      editTemplate(template) {
        resourcesOf(template, "AWS::Lambda::Function", "ApexSession")[0][1].Properties.Timeout = 2;
      },
    });
    onTestFinished(hasty.stop);
    const { ask } = await connect(hasty.deployment);
    expect(await ask("sleep 20000")).toContain("Internal server error");
    expect(hasty.logs.join()).toContain("timed out after 2 seconds");
  });

  test("sees the deployment's time, while the caller's stays", async () => {
    await deployment.clock.advance(1000 * MINUTE);
    const before = deployment.clock.now();
    expect(Date.parse(JSON.parse(await (await connected()).ask("now")))).toBeGreaterThanOrEqual(before);
    expect(before - Date.now()).toBeGreaterThan(900 * MINUTE);
  });

  test("inherits no environment, and knows only loopback URLs", () => {
    expect(stack.env).not.toHaveProperty("PATH");
    expect(stack.env.AWS_EC2_METADATA_DISABLED).toBe("true");
    const hosts = JSON.stringify(stack.env).match(/(?<=:\/\/)[^:/]+/g);
    expect(new Set(hosts)).toEqual(new Set(["127.0.0.1"]));
  });
});
