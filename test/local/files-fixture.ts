import { createHash, randomBytes } from "node:crypto";
import { expect } from "vitest";
import { application } from "./wos-fixture.ts";

export const put = (url, body, headers = {}) => fetch(url, { method: "PUT", body, headers, duplex: "half" });
const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

export async function upload(deployment, bytes, headers = {}) {
  const { call } = await application(deployment);
  const { file, url } = await call("WOS_CreateFile", { size: bytes.length });
  expect((await put(url, bytes, headers)).status).toBe(200);
  return { file, uploadUrl: url, ...(await call("WOS_GetFile", { file })) };
}

export async function expectRoundTrip(deployment, size) {
  const bytes = randomBytes(size);
  const link = await upload(deployment, bytes);
  expect(link.size).toBe(size);
  expect(hashOf(new Uint8Array(await (await fetch(link.url)).arrayBuffer()))).toBe(hashOf(bytes));
}
