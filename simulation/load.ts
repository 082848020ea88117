/** Bundles the simulation or the races, with changes to the real code that exist only in the bundle. */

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

const HOST = join(ROOT, "simulation/world/host.ts");
const HOSTED = "setTimeout, clearTimeout, performance, Date, Math, crypto";
/** The backend's reader of a mailbox is given its clock, and needs no host. */
const CLIENT = /\/client\/(?!backend)/;

/** Applies the mutations, and puts the SDK on the simulation's clock, chance and sockets. */
function rewriting(mutations: readonly (Mutation | undefined)[]): Plugin {
  return {
    name: "rewrite",
    setup(bundler) {
      bundler.onResolve({ filter: /^#platform$/ }, () => ({ path: HOST }));
      bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        const mutation = mutations.find((each) => each && path === resolve(ROOT, each.file));
        const isHosted = CLIENT.test(path.slice(ROOT.length));
        if (!mutation && !isHosted) return undefined;
        const source = await readFile(path, "utf8");
        const prelude = isHosted ? `import { ${HOSTED} } from ${JSON.stringify(HOST)};` : "";
        return { contents: prelude + (mutation ? mutation.apply(source) : source), loader: "ts" };
      });
    },
  };
}

/** A module with all that it imports as one bundle, which runs far faster than through a test runner's loader. */
export async function loadBundled<T>(entry: string, ...mutations: (Mutation | undefined)[]): Promise<T> {
  const directory = await mkdtemp(join(tmpdir(), "apex-wos-simulation-"));
  const outfile = join(directory, "bundle.cjs");
  try {
    const plugins = [rewriting(mutations)];
    await build({ entryPoints: [join(ROOT, entry)], outfile, bundle: true, platform: "node", plugins });
    return createRequire(import.meta.url)(outfile);
  } finally {
    await rm(directory, { recursive: true });
  }
}

export async function loadSimulation(mutation?: Mutation): Promise<typeof simulate> {
  return (await loadBundled<{ simulate: typeof simulate }>("simulation/simulate.ts", mutation)).simulate;
}
