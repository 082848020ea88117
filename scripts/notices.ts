/** Collects the text of the package's THIRD-PARTY.txt. */

import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { build } from "esbuild";
import { NODE_BUNDLE } from "../infra/bundle.ts";
import { ROOT } from "../infra/root.ts";

/** The terms of the libraries that the package's bundles contain, which must travel with their code. */
export async function thirdPartyNotices(peers: readonly string[]): Promise<string> {
  const { metafile } = await build({
    ...NODE_BUNDLE,
    absWorkingDir: ROOT,
    entryPoints: ["cli/main.ts", "functions/*.ts", "infra/local/host.ts"],
    external: [...peers, "level"],
    splitting: true,
    outdir: "dist",
    write: false,
    metafile: true,
  });
  const libraries = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
  );
  const notices = await Promise.all([...new Set(libraries)].sort().map((path) => noticeOf(join(ROOT, path))));
  return notices.join(`\n\n${"-".repeat(80)}\n\n`);
}

async function noticeOf(directory: string): Promise<string> {
  const { name, version, license } = JSON.parse(await readFile(join(directory, "package.json"), "utf8"));
  const files = (await readdir(directory)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = await Promise.all(files.map((file) => readFile(join(directory, file), "utf8")));
  return [`${name} ${version} (${license ?? "see below"})`, ...texts].join("\n\n").trim();
}
