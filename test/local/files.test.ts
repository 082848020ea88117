import { afterAll, expect, test } from "vitest";
import { startTestStack } from "../support/stack.ts";
import { expectRoundTrip, put, upload } from "./files-fixture.ts";
import { DAY, MINUTE, resourcesOf, startForTest } from "./fixture.ts";
import { application } from "./wos-fixture.ts";

const stack = await startTestStack({ props: { removalPolicy: "destroy", fileRetention: "2d" } });
afterAll(stack.stop);
const [deployment] = stack.deployments;

const refusalOf = async (response) => `${response.status} ${/<Code>(\w+)/.exec(await response.text())?.[1]}`;

test.each([0, 1024 * 1024])("a file of %i bytes comes back whole", (size) =>
  expectRoundTrip(deployment, size),
);

test("a page comes back as an attachment, and in ranges", async () => {
  const { url } = await upload(deployment, Buffer.from("<p>bowling</p>"), { "content-type": "text/html" });
  const response = await fetch(url, { headers: { range: "bytes=3-9" } });
  expect(await response.text()).toBe("bowling");
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-disposition": "attachment",
    "content-type": "application/octet-stream",
  });
});

test.each([
  ["bytes=2-", 206, "cd"],
  ["bytes=-3", 206, "bcd"],
  ["bytes=1-99", 206, "bcd"],
  ["lines=1-2", 200, "abcd"],
  ["bytes=4-", 416, expect.stringContaining("InvalidRange")],
])("the range %s is answered with %i", async (range, status, text) => {
  const { url } = await upload(deployment, Buffer.from("abcd"));
  const response = await fetch(url, { headers: { range } });
  expect([response.status, await response.text()]).toEqual([status, text]);
});

test("an upload URL takes just the request that was signed", async () => {
  const { call } = await application(deployment);
  const { file, url } = await call("WOS_CreateFile", { size: 4 });
  const attempts = [
    put(url, "abc"),
    put(url, "abcde"),
    put(url, new Blob(["abcd"]).stream()),
    put(url.replace("?", "x?"), "abcd"),
    put(url.replace("Expires=900", "Expires=9000"), "abcd"),
    fetch(url),
  ];
  for (const attempt of attempts) expect(await refusalOf(await attempt)).toBe("403 SignatureDoesNotMatch");
  expect(await refusalOf(await put(url, "abcd", { "x-amz-acl": "public-read" }))).toBe("403 AccessDenied");
  expect((await put(url.split("?")[0], "abcd")).status).toBe(403);
  await expect(call("WOS_GetFile", { file })).rejects.toThrow("unknown-file");
});

test("browsers may upload and download, and read a refusal", async () => {
  const { url, uploadUrl } = await upload(deployment, Buffer.from("abcd"));
  const origin = "https://example.org";
  const preflight = (method) =>
    fetch(uploadUrl, {
      method: "OPTIONS",
      headers: {
        origin,
        "access-control-request-method": method,
        "access-control-request-headers": "content-type",
      },
    });
  const allowed = await preflight("PUT");
  expect([allowed.status, allowed.headers.get("access-control-allow-headers")]).toEqual([
    200,
    "content-type",
  ]);
  expect((await preflight("DELETE")).status).toBe(403);
  for (const response of [
    allowed,
    await fetch(url, { headers: { origin } }),
    await put(uploadUrl, "a", { origin }),
  ]) {
    expect(response.headers.get("access-control-allow-origin")).toBe("*");
  }
});

test("URLs expire, and later the file does", async () => {
  const { file, url, uploadUrl } = await upload(deployment, Buffer.from("abcd"));
  const getFile = async () => (await application(deployment)).call("WOS_GetFile", { file });
  await deployment.clock.advance(14 * MINUTE);
  expect((await fetch(url)).status).toBe(200);
  await deployment.clock.advance(2 * MINUTE);
  expect(await refusalOf(await fetch(url))).toBe("403 AccessDenied");
  expect(await refusalOf(await put(uploadUrl, "abcd"))).toBe("403 AccessDenied");

  await deployment.clock.advance(2 * DAY - 20 * MINUTE);
  expect(await (await fetch((await getFile()).url)).text()).toBe("abcd");
  await deployment.clock.advance(DAY + 5 * MINUTE);
  await expect(getFile()).rejects.toThrow("unknown-file");
});

test("a URL can do no more than its signer, and a refusal is not taken for a missing file", async () => {
  const logs = [];
  const { deployments } = await startForTest({
    onLog: ({ text }) => logs.push(text),
    editTemplate(template) {
      const [[, bucketPolicy]] = resourcesOf(template, "AWS::S3::BucketPolicy");
      const Action = ["s3:PutObject", "s3:ListBucket"];
      bucketPolicy.Properties.PolicyDocument.Statement.push({ Effect: "Deny", Principal: "*", Action });
    },
  });
  const { call } = await application(deployments[0]);
  const { file, url } = await call("WOS_CreateFile", { size: 4 });
  expect(await refusalOf(await put(url, "abcd"))).toBe("403 AccessDenied");
  await expect(call("WOS_GetFile", { file })).rejects.toThrow(/^(?!unknown-file)/);
  expect(logs.join("\n")).toMatch(/Refused WosSession: .* s3:ListBucket/);
});
