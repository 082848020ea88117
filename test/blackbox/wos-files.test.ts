import { describe, expect } from "vitest";
import { test } from "../support/blackbox.ts";
import { fault } from "../support/expectations.ts";
import { VERSION } from "../support/wos-client.ts";
import { expectCarried, LIMIT, upload } from "./wos-files.ts";

describe("a FILE triplet", () => {
  test.for([0, 1024 * 1024])("carries a file of %i bytes", (size, { world }) => expectCarried(world, size));

  test("is refused past the limit, or with more bytes than were announced", async ({ world }) => {
    const alpha = await world.application("alpha");
    expect(await alpha.refusal("WOS_CreateFile", { size: LIMIT + 1 })).toEqual(
      fault("limit-exceeded", String(LIMIT)),
    );
    const { file, url } = await alpha.call("WOS_CreateFile", { size: 4 });
    expect((await fetch(url, { method: "PUT", body: "12345" })).status).toBe(403);
    expect(await alpha.refusal("WOS_GetFile", { file })).toEqual(fault("unknown-file"));
    for (const value of [file, "", "../scores.bin"]) {
      const params = { host: alpha.node, version: VERSION, triplets: [{ type: "FILE", name: "a", value }] };
      expect(await alpha.refusal("WOSP_SendMessage", params)).toEqual(fault("unknown-file"));
    }
    expect(await alpha.get(await alpha.serve())).toBeNull();
  });

  test("arrives with a name that is no path", async ({ world }) => {
    const [alpha, beta] = await world.applications("alpha", "beta");
    const value = await upload(beta, Buffer.from("strike"));
    const hostile = [
      "../../up.txt",
      "/top/down.txt",
      "..\\..\\back.txt",
      "C:drive",
      "..",
      ".",
      "",
      "a/",
      "nul\0.txt",
      "\u001b[2J\n",
    ];
    await beta.send(
      alpha.node,
      hostile.map((name) => ({ type: "FILE", name, value })),
    );
    const { triplets } = await alpha.get(await alpha.serve());
    expect(triplets).toHaveLength(hostile.length);
    for (const { name } of triplets) expect(name).toMatch(/^(?!\.\.?$)[^/\\:\p{Cc}]+$/u);
  });
});
