import { gzipSync } from "node:zlib";
import { build, type Platform } from "esbuild";
import { expect, test } from "vitest";

/** esbuild fails on a Node built-in when it bundles for browsers. */
function bundle(names: string, platform: Platform = "browser") {
  return build({
    stdin: { contents: `export ${names} from "./client/index.ts"`, resolveDir: process.cwd() },
    ...{ bundle: true, minify: true, write: false, metafile: true },
    platform,
    format: "esm",
  });
}

test("a browser gets no package, and nothing of Node's", async () => {
  const { metafile, outputFiles } = await bundle("*");
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? [],
  );
  expect(new Set(packages)).toEqual(new Set());
  expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([]);
  expect(outputFiles[0]?.text).not.toMatch(/\bBuffer\.|\bprocess\./);
});

test("Node reads XML with saxes", async () => {
  const inputs = Object.keys((await bundle("*", "node")).metafile.inputs);
  expect(inputs).toContainEqual(expect.stringContaining("node_modules/saxes/"));
  expect(inputs).not.toContain("shared/apex/codec/xml-browser.ts");
});

test("APEX takes at most 32 KB gzipped", async () => {
  const { outputFiles } = await bundle("{ connect, ApexError }");
  expect(gzipSync(outputFiles.map(({ text }) => text).join("")).length).toBeLessThanOrEqual(32_000);
});
