/** Builds `dist`, which is all of the package but its `bin`. */

import { execFile } from "node:child_process";
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, posix, relative, sep } from "node:path";
import { promisify } from "node:util";
import { CfnParameter } from "aws-cdk-lib";
import { build } from "esbuild";
import { bundlePlayground } from "../cli/playground/bundle.ts";
import { bundleFunctions, NODE_BUNDLE } from "../infra/bundle.ts";
import { DOMAIN_PARAMETER, PREBUILT_DIRECTORY, PREBUILT_TEMPLATE } from "../infra/local/prebuilt.ts";
import { bundleThreads } from "../infra/local/threads.ts";
import type { Template } from "../infra/local/types.ts";
import { ROOT } from "../infra/root.ts";
import { synthesize } from "../infra/stack.ts";
import { thirdPartyNotices } from "./notices.ts";

const DIST = join(ROOT, "dist");
const manifest = JSON.parse(await readFile(join(ROOT, "package.json"), "utf8"));
const PEERS = Object.keys(manifest.peerDependencies);

await rm(DIST, { recursive: true, force: true });
await Promise.all([
  buildSdk(),
  buildConstruct(),
  buildCommand(),
  bundleFunctions(),
  bundleThreads(PREBUILT_DIRECTORY),
  bundlePlayground(join(DIST, "playground")),
]);
await buildTemplate();
await writeFile(join(DIST, "THIRD-PARTY.txt"), await thirdPartyNotices(PEERS));

/** One module for each source file, so that a user's bundler can leave out the protocol that is not used. */
async function buildSdk(): Promise<void> {
  await compile("tsconfig.sdk.json");
  const [modules, common] = [join(DIST, "sdk"), join(DIST, "sdk-cjs")];
  await buildCommonSdk(modules, common);
  await replaceImport(modules, "#platform", () => "#platform-built");
  await replaceImport(modules, "#xml", () => "#xml-built");
}

/** A CommonJS project needs declarations that stand under a CommonJS package.json, and Jest needs the code too. */
async function buildCommonSdk(modules: string, common: string): Promise<void> {
  await cp(modules, common, { recursive: true, filter: (path) => !path.endsWith(".js") });
  await writeJson(join(common, "package.json"), { type: "commonjs" });
  await build({
    entryPoints: [join(modules, "**", "*.js")],
    outdir: common,
    format: "cjs",
    platform: "node",
  });
  const node = join(common, "client", "platform", "node.js");
  await replaceImport(
    common,
    "#platform",
    (file) => `./${relative(dirname(file), node).replaceAll(sep, "/")}`,
  );
  await replaceImport(common, "#xml", () => "./xml-node.js");
  await build({
    entryPoints: { browser: join(ROOT, "client", "index.ts") },
    outdir: common,
    format: "cjs",
    platform: "browser",
    bundle: true,
  });
  await build({
    entryPoints: { "browser-react": join(ROOT, "client", "react.ts") },
    outdir: common,
    format: "cjs",
    platform: "browser",
    bundle: true,
    external: PEERS,
    plugins: [
      {
        // If this bundle had its own copy of the client, its errors would not be instances of the classes that users import.
        name: "one-client",
        setup: ({ onResolve }) =>
          onResolve({ filter: /^\.\.\/index\.ts$/ }, () => ({ path: "./browser.js", external: true })),
      },
    ],
  });
}

/** `#platform` and `#xml` lead to the source, which the package does not ship. */
async function replaceImport(
  directory: string,
  specifier: string,
  specifierIn: (file: string) => string,
): Promise<void> {
  for (const name of await readdir(directory, { recursive: true })) {
    const file = join(directory, name);
    if (file.endsWith(".js"))
      await writeFile(
        file,
        (await readFile(file, "utf8")).replace(`"${specifier}"`, `"${specifierIn(file)}"`),
      );
  }
}

/** The construct and the local stack are CommonJS, as the CDK is and as `cdk init` makes apps. ES modules can import them too. */
async function buildConstruct(): Promise<void> {
  await compile("tsconfig.cdk.json");
  await writeJson(join(DIST, "cdk", "package.json"), { type: "commonjs" });
  await build({
    ...NODE_BUNDLE,
    entryPoints: {
      index: join(ROOT, "infra", "index.ts"),
      testing: join(ROOT, "infra", "local", "index.ts"),
    },
    outdir: join(DIST, "cdk"),
    format: "cjs",
    external: PEERS,
    define: { "import.meta.url": "moduleUrl" },
    banner: { js: '"use strict";const moduleUrl = require("node:url").pathToFileURL(__filename).href;' },
  });
}

/** The command is bundled with its libraries, so that someone who only wants the client installs no AWS SDK. */
async function buildCommand(): Promise<void> {
  await build({
    ...NODE_BUNDLE,
    entryPoints: { main: join(ROOT, "cli", "main.ts"), build: join(ROOT, "infra", "local", "build.ts") },
    outdir: join(DIST, "cli"),
    splitting: true,
    external: PEERS,
  });
}

async function buildTemplate(): Promise<void> {
  const outdir = await mkdtemp(join(tmpdir(), "apex-wos-"));
  try {
    const file = synthesize({
      outdir,
      context: { "aws:cdk:enable-path-metadata": true, "aws:cdk:disable-asset-staging": true },
      props: (stack) => ({ domain: new CfnParameter(stack, DOMAIN_PARAMETER).valueAsString }),
    });
    const template: Template = JSON.parse(await readFile(file, "utf8"), (key, value) =>
      key === "aws:asset:path" ? posix.join("..", "functions", value.split(/[\\/]/).at(-1)) : value,
    );
    await writeJson(PREBUILT_TEMPLATE, template);
  } finally {
    await rm(outdir, { recursive: true });
  }
}

async function compile(project: string): Promise<void> {
  const tsc = join(ROOT, "node_modules", "typescript", "bin", "tsc");
  await promisify(execFile)(process.execPath, [tsc, "--project", project], { cwd: ROOT });
}

function writeJson(file: string, value: unknown): Promise<void> {
  return writeFile(file, `${JSON.stringify(value, null, 2)}\n`);
}
