/** Bundles the stand-ins, so that their threads need no TypeScript loader and the package no dependencies. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { build, type Plugin } from "esbuild";
import { NODE_BUNDLE } from "../bundle.ts";
import { ROOT } from "../root.ts";

const START_OF_PARSE = "peg$result = peg$startRuleFunction();";
/**
 * dynalite's parser of conditions backtracks, and reads each operand many times over. This makes two of its
 * rules remember what they found at each position. Their checks keep only the first error, so none is lost.
 */
const MEMOIZE_RULES = `
  function memoized(rule) {
    const found = new Map();
    return () => {
      const start = peg$currPos;
      if (!found.has(start)) found.set(start, { result: rule(), end: peg$currPos });
      peg$currPos = found.get(start).end;
      return found.get(start).result;
    };
  }
  peg$parseNotConditionExpression = memoized(peg$parseNotConditionExpression);
  peg$parseOperandParens = memoized(peg$parseOperandParens);
`;

const DYNALITE: Plugin = {
  name: "dynalite",
  setup({ onResolve, onLoad }) {
    // LevelDB is native code, and only for tables on disk.
    const namespace = "unused";
    onResolve({ filter: /^level$/ }, ({ path }) => ({ path, namespace }));
    onLoad({ filter: /.*/, namespace }, () => ({ contents: "module.exports = {};" }));
    // esbuild follows a computed `require` only if it ends in the files' extension.
    onLoad({ filter: /dynalite[\\/]index\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, "utf8")).replaceAll("/' + action)", "/' + action + '.js')"),
    }));
    onLoad({ filter: /dynalite[\\/]db[\\/]conditionParser\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, "utf8")).replace(START_OF_PARSE, (start) => MEMOIZE_RULES + start),
    }));
  },
};

/** Writes `host.mjs` and `lambda-runtime.mjs`. */
export async function bundleThreads(outdir: string): Promise<void> {
  await build({
    ...NODE_BUNDLE,
    entryPoints: ["host.ts", "services/lambda-runtime.ts"].map((path) => join(ROOT, "infra", "local", path)),
    entryNames: "[name]",
    outExtension: { ".js": ".mjs" },
    outdir,
    plugins: [DYNALITE],
  });
}
