import { createHash, randomBytes } from "node:crypto";
import { expect } from "vitest";
import { command } from "../support/wos-client.ts";

export const LIMIT = 100 * 1024 * 1024;
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

export async function upload(client, body) {
  const { file, url } = await client.call("WOS_CreateFile", { size: body.length });
  expect((await fetch(url, { method: "PUT", body })).status).toBe(200);
  return file;
}

export async function expectCarried(world, size) {
  const [alpha, beta] = await world.applications("alpha", "beta");
  const bytes = Buffer.alloc(size, randomBytes(65_537));
  const value = await upload(beta, bytes);
  const { id, commandIds } = await beta.send(alpha.node, [
    command("print"),
    { type: "FILE", name: "scores.bin", value },
  ]);
  expect(commandIds).toEqual([`${id}:1:1:0`]);

  const [, triplet] = (await alpha.get(await alpha.serve())).triplets;
  expect(triplet).toMatchObject({ type: "FILE", name: "scores.bin" });
  const link = await alpha.call("WOS_GetFile", { file: triplet.value });
  expect(link.size).toBe(size);
  expect(sha256(Buffer.from(await (await fetch(link.url)).arrayBuffer()))).toBe(sha256(bytes));
}
