/** Bundling and synthesis take seconds, so their results are kept under a hash of all that goes into them. */

import { createHash, randomUUID } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname, join, relative, resolve } from "node:path";
import { CDK, demandPackages } from "../optional-packages.ts";
import { IS_PACKAGED, ROOT } from "../root.ts";
import { Builder } from "./builder.ts";
import { PREBUILT_DIRECTORY, PREBUILT_TEMPLATE, prebuiltStack } from "./prebuilt.ts";
import { isAlive } from "./processes.ts";
import type { LocalDefaultServer, Template } from "./types.ts";

export interface Code {
  readonly directory: string;
  readonly hostFile: string;
  readonly runtimeFile: string;
}

export interface BuiltServer extends Omit<LocalDefaultServer, "entry"> {
  /** The name of the server's directory inside `Code.directory`. */
  readonly bundle: string;
}

/** An installed package writes into the user's project, never into itself. */
export const WORK_DIRECTORY: string = join(IS_PACKAGED ? process.cwd() : ROOT, ".apex-wos");
const CACHE = join(WORK_DIRECTORY, "cache");
const SOURCE_DIRECTORIES = ["client", "functions", "infra", "shared"];
const SOURCE_FILES = ["package-lock.json", "tsconfig.json"];
const KEPT_BUILDS = 5;
const KEPT_MS = 24 * 60 * 60 * 1000;

/** By the code's directory, since a builder goes on using the sources that it first loaded. */
const builders = new Map<string, Builder>();

/** The functions' bundles, and the main modules of the stand-ins' threads. */
export async function buildCode(): Promise<Code> {
  if (IS_PACKAGED) {
    // The template has the hash of every function.
    const version = shortHash(await readFile(PREBUILT_TEMPLATE, "utf8"));
    return { directory: join(CACHE, version), ...threadsIn(PREBUILT_DIRECTORY) };
  }
  const directory = join(CACHE, await hashSources());
  const builder = builderFor(directory);
  if (await produce(directory, (outdir, signal) => builder.run({ kind: "code", outdir }, signal)))
    await prune();
  await utimes(directory, new Date(), new Date());
  return { directory, ...threadsIn(directory) };
}

/** A place for one stack's own builds, which is not made until something is written there. */
export function scratchDirectory(): { readonly path: string; remove(): void } {
  // Under the project, a function finds the packages that Lambda's runtime would have provided.
  const parent = join(WORK_DIRECTORY, "scratch");
  const path = join(parent, `${process.pid}-${randomUUID()}`);
  // A stack that was killed could not remove its scratch directory, so that is done here.
  for (const name of existsSync(parent) ? readdirSync(parent) : [])
    if (!isAlive(Number.parseInt(name, 10))) rmSync(join(parent, name), { recursive: true, force: true });
  const remove = (): void => {
    process.off("exit", remove);
    rmSync(path, { recursive: true, force: true, maxRetries: 3 });
  };
  process.once("exit", remove);
  return { path, remove };
}

function threadsIn(directory: string): Omit<Code, "directory"> {
  return {
    hostFile: join(directory, "host.mjs"),
    runtimeFile: join(directory, "lambda-runtime.mjs"),
  };
}

/** A default server is bundled at every start, since only bundling shows which files it is made of. */
export async function buildServer(
  code: Code,
  { entry, ...queues }: LocalDefaultServer,
): Promise<BuiltServer> {
  demandPackages("A default server", [...CDK, "esbuild"]);
  const { bundleEntry } = await import("../bundle.ts");
  const text = await bundleEntry(resolve(entry)).catch((error: Error) => {
    throw new Error(`The default server ${entry} cannot be built. ${error.message}`);
  });
  const bundle = `server-${shortHash(text)}`;
  await produce(join(code.directory, bundle), (draft) => writeFile(join(draft, "index.mjs"), text));
  return { bundle, ...queues };
}

export async function synthesizeStack(
  code: Code,
  context: { readonly domain: string },
  servers: readonly BuiltServer[],
): Promise<{ directory: string; template: Template }> {
  const isPlain = servers.length === 0 && Object.keys(context).length === 1;
  if (IS_PACKAGED && isPlain) return prebuiltStack(context.domain);
  demandPackages("A local stack with settings", CDK);
  const inputs = [JSON.stringify(context, Object.keys(context).sort()), JSON.stringify(servers)];
  const directory = join(code.directory, `stack-${shortHash(inputs.join())}`);
  await produce(directory, (outdir, signal) =>
    builderFor(code.directory).run({ kind: "stack", outdir, code: code.directory, context, servers }, signal),
  );
  return { directory, template: JSON.parse(await readFile(join(directory, "template.json"), "utf8")) };
}

/**
 * Makes a directory unless it is there, and says whether it had to. It appears whole or not at all, so
 * processes that race need no lock: the first to finish wins, and the others use its work.
 */
async function produce(
  directory: string,
  fill: (draft: string, signal: AbortSignal) => Promise<void>,
): Promise<boolean> {
  if (existsSync(directory)) return false;
  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(join(CACHE, "draft-"));
  const building = new AbortController();
  const discard = (): void => {
    building.abort();
    rmSync(draft, { recursive: true, force: true, maxRetries: 3 });
  };
  process.once("exit", discard);
  try {
    await fill(draft, building.signal);
    await mkdir(dirname(directory), { recursive: true });
    await rename(draft, directory);
  } catch (error) {
    if (!existsSync(directory)) throw error;
  } finally {
    process.off("exit", discard);
    discard();
  }
  return true;
}

function builderFor(directory: string): Builder {
  const builder = builders.get(directory) ?? new Builder();
  builders.set(directory, builder);
  return builder;
}

async function hashSources(): Promise<string> {
  const directories = SOURCE_DIRECTORIES.map((name) => join(ROOT, name)).filter((path) => existsSync(path));
  const entries = await Promise.all(
    directories.map((path) => readdir(path, { recursive: true, withFileTypes: true })),
  );
  const found = entries.flat().filter((entry) => entry.isFile());
  const files = [
    ...SOURCE_FILES,
    ...found.map((entry) => relative(ROOT, join(entry.parentPath, entry.name))),
  ].sort();
  const contents = await Promise.all(files.map((file) => readFile(join(ROOT, file), "utf8")));
  return shortHash(JSON.stringify([files, contents]));
}

function shortHash(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}

/** A running stack still reads its build whenever a function restarts, so recent ones are spared. */
async function prune(): Promise<void> {
  const builds = await Promise.all(
    (await readdir(CACHE)).map(async (name) => {
      const path = join(CACHE, name);
      return { path, usedAt: (await stat(path).catch(() => undefined))?.mtimeMs ?? 0 };
    }),
  );
  for (const { path, usedAt } of builds.sort((a, b) => b.usedAt - a.usedAt).slice(KEPT_BUILDS)) {
    if (usedAt < Date.now() - KEPT_MS) await rm(path, { recursive: true, force: true });
  }
}
