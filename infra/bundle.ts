/** Bundles the Lambda functions with esbuild. */

import { randomUUID } from "node:crypto";
import { mkdir, readdir, rename, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";
import { BUNDLES_DIRECTORY } from "./bundles-directory.ts";
import { ROOT } from "./root.ts";

const SOURCES = join(ROOT, "functions");
const PACKAGES = join(ROOT, "node_modules");

/** Parts of the AWS SDK are CommonJS and `require` Node's own modules. */
const REQUIRE = 'import{createRequire as __cr}from"node:module";const require=__cr(import.meta.url);';

export const NODE_BUNDLE = {
  bundle: true,
  format: "esm",
  platform: "node",
  // The local stack runs the functions' bundles, on Node 20 too.
  target: "node20",
  // Only the SDK's ES modules can be tree-shaken.
  mainFields: ["module", "main"],
  banner: { js: REQUIRE },
  logLevel: "silent",
} satisfies BuildOptions;

/**
 * Lambda always puts credentials in the environment. The SDK's other sources (profiles, SSO, instance metadata) would
 * be a way for a function on the local stack to find the machine's real credentials, so they are left out.
 */
const ENVIRONMENT_CREDENTIALS: Plugin = {
  name: "environment-credentials",
  setup({ onResolve, onLoad }) {
    const namespace = "environment-credentials";
    const contents = 'export { fromEnv as defaultProvider } from "@aws-sdk/credential-provider-env";';
    onResolve({ filter: /^@aws-sdk\/credential-provider-node$/ }, ({ path }) => ({ path, namespace }));
    onLoad({ filter: /.*/, namespace }, () => ({ contents, resolveDir: ROOT }));
  },
};

/** Builds each `functions/NAME.ts` into `directory/NAME/index.mjs`. Several builds may run at once. */
export async function bundleFunctions(directory: string = BUNDLES_DIRECTORY): Promise<void> {
  const files = (await readdir(SOURCES)).filter((file) => file.endsWith(".ts"));
  await Promise.all(files.map((file) => bundleFunction(basename(file, ".ts"), directory)));
}

/** One ES module that needs nothing but Node. It may import this package's dependencies, wherever it lies. */
export async function bundleEntry(entry: string): Promise<string> {
  const { outputFiles } = await build({
    ...NODE_BUNDLE,
    entryPoints: [entry],
    nodePaths: [PACKAGES],
    minify: true,
    plugins: [ENVIRONMENT_CREDENTIALS],
    write: false,
  });
  return outputFiles.map((file) => file.text).join("");
}

async function bundleFunction(name: string, directory: string): Promise<void> {
  const bundle = await bundleEntry(join(SOURCES, `${name}.ts`));
  // The draft lies outside the asset's directory, so a reader sees one whole bundle there and nothing else.
  const draft = join(directory, `.${name}-${randomUUID()}`);
  await mkdir(join(directory, name), { recursive: true });
  await writeFile(draft, bundle);
  await rename(draft, join(directory, name, "index.mjs"));
}
