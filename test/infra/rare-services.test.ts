/** The adapters for S3, Lambda and Parameter Store, against scripted answers. */

import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { checkSignature, signatureOf } from "../../infra/local/signature.ts";
import { S3Files } from "../../shared/aws/files.ts";
import { LambdaLauncher } from "../../shared/aws/launcher.ts";
import { Links } from "../../shared/aws/links.ts";
import { ParameterSecrets } from "../../shared/aws/secrets.ts";
import { credentials, environmentFor, startScripted } from "./services.ts";

const FUNCTION = "arn:aws:lambda:eu-west-1:000000000000:function:lanes:live";
const ENV = { FILES_BUCKET: "files", WOS_URL: "wss://wos.invalid", AWS_SESSION_TOKEN: "a+b/c==" };

afterEach(() => vi.unstubAllEnvs());

async function scripted(...answers) {
  const { endpoint, requests, close } = await startScripted(answers);
  onTestFinished(close);
  const env = { ...environmentFor(endpoint), ...ENV };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const secrets = new ParameterSecrets("items");
  return { requests, files: new S3Files(env), launcher: new LambdaLauncher(env, new Links()), secrets };
}

test("without an emulator, a URL names the bucket's own host and carries the session", async () => {
  const files = new S3Files({ ...environmentFor(undefined), ...ENV, URL_SUFFIX: "invalid" });
  const url = new URL(await files.uploadUrl("a/b", 5, 60));
  expect(url.origin + url.pathname).toBe("https://files.s3.us-east-1.invalid/a/b");
  expect(Object.fromEntries(url.searchParams)).toMatchObject({
    "X-Amz-Expires": "60",
    "X-Amz-Security-Token": ENV.AWS_SESSION_TOKEN,
    "X-Amz-SignedHeaders": "content-length;host",
  });
  const head = {
    method: "PUT",
    url: url.pathname + url.search,
    headers: { host: url.host, "content-length": "5" },
  };
  expect(() => checkSignature(head, signatureOf(head), credentials.secretAccessKey)).not.toThrow();
});

test("only a 404 means that there is no file", async () => {
  const { files } = await scripted("reset", { status: 503 }, { status: 404 }, { status: 403 });
  expect(await files.sizeOf("a/b")).toBeUndefined();
  await expect(files.sizeOf("a/b")).rejects.toThrow("status 403");
});

test("a launch is asynchronous, signed for the function's Region, and outlasts throttling", async () => {
  const { launcher, requests } = await scripted({ status: 429 }, { status: 202 });
  await launcher.launch(FUNCTION, { node: "example.com" });
  const [, { url, headers, body }] = requests;
  expect(decodeURIComponent(url)).toBe(`/2015-03-31/functions/${FUNCTION}/invocations`);
  expect(headers["x-amz-invocation-type"]).toBe("Event");
  expect(headers.authorization).toContain("/eu-west-1/lambda/");
  expect(JSON.parse(body)).toEqual({ node: "example.com", wosUrl: ENV.WOS_URL });
});

test("a launch that keeps failing names the cause", async () => {
  const { launcher } = await scripted(...Array(3).fill({ status: 500, error: "ServiceException" }));
  await expect(launcher.launch(FUNCTION, {})).rejects.toThrow("status 500, ServiceException");
});

test("a secret is stored encrypted, and read once for each revision", async () => {
  const { requests, secrets } = await scripted(...Array(3).fill({ body: { Parameter: { Value: "é" } } }));
  await secrets.put("peers/b.example", "é", "keep");
  for (const revision of [1, 1, 2]) expect(await secrets.get("peers/b.example", revision)).toBe("é");
  const Name = "/apex-wos/items/peers/b.example";
  expect(requests.map(({ body }) => JSON.parse(body))).toEqual([
    { Name, Value: "é", Type: "SecureString", Overwrite: false },
    { Name, WithDecryption: true },
    { Name, WithDecryption: true },
  ]);
});

test("Parameter Store's refusals are told apart by name, and its throttling is outlasted", async () => {
  const refusal = (__type: string) => ({ status: 400, body: { __type } });
  const { secrets, requests } = await scripted(
    refusal("ThrottlingException"),
    refusal("com.amazonaws.ssm#ParameterNotFound"),
    { status: 400, error: "ParameterAlreadyExists:http://internal.invalid/" },
    refusal("AccessDeniedException"),
  );
  expect(await secrets.get("a")).toBeUndefined();
  await secrets.put("a", "secret", "keep");
  await expect(secrets.get("a")).rejects.toMatchObject({ name: "AccessDeniedException" });
  expect(requests).toHaveLength(4);
});
