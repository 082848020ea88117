import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { build, type Plugin } from "esbuild";
import type { simulate } from "./simulate.ts";

export const ROOT: string = resolve(import.meta.dirname, "..");

/** A change to one file of the real code, made only in the bundle. */
export interface Mutation {
  readonly file: string;
  apply(source: string): string;
}

function mutating({ file, apply }: Mutation): Plugin {
  return {
    name: "mutate",
    setup(bundler) {
      bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) =>
        path === resolve(ROOT, file)
          ? { contents: apply(await readFile(path, "utf8")), loader: "ts" }
          : undefined,
      );
    },
  };
}

/** A module with all that it imports as one bundle, which runs far faster than through a test runner's loader. */
export async function loadBundled<T>(entry: string, mutation?: Mutation): Promise<T> {
  const directory = await mkdtemp(join(tmpdir(), "apex-wos-simulation-"));
  const outfile = join(directory, "bundle.cjs");
  try {
    const plugins = mutation && [mutating(mutation)];
    await build({ entryPoints: [join(ROOT, entry)], outfile, bundle: true, platform: "node", plugins });
    return createRequire(import.meta.url)(outfile);
  } finally {
    await rm(directory, { recursive: true });
  }
}

export async function loadSimulation(mutation?: Mutation): Promise<typeof simulate> {
  return (await loadBundled<{ simulate: typeof simulate }>("simulation/simulate.ts", mutation)).simulate;
}
