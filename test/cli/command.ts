/** Runs the real command as a child process, in a directory of its own. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { build } from "esbuild";
import { onTestFinished } from "vitest";

/** Built once, because compiling it for each run would take most of the time. */
export async function buildCommand(outdir, external = []) {
  await build({
    entryPoints: [join(import.meta.dirname, "../../cli/main.ts")],
    outdir,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    splitting: true,
    platform: "node",
    format: "esm",
    mainFields: ["module", "main"],
    external: [
      "*/dev/main.ts",
      "*/infra/local/index.ts",
      "aws-cdk-lib",
      "constructs",
      "esbuild",
      "dynalite",
      ...external,
    ],
    banner: { js: 'import{createRequire as cr}from"node:module";const require=cr(import.meta.url);' },
    logLevel: "error",
  });
  return join(outdir, "main.mjs");
}

export function start(main, args, { cwd, input = "", env = {} }) {
  const child = spawn(process.execPath, [main, ...args], { cwd, env });
  onTestFinished(() => void child.kill("SIGKILL"));
  child.stdin.on("error", () => {}).end(input);
  const chunks = [];
  let err = "";
  child.stdout.on("data", (chunk) => chunks.push(chunk));
  child.stderr.setEncoding("utf8").on("data", (text) => {
    err += text;
  });
  const ended = once(child, "close").then(([code]) => {
    const bytes = Buffer.concat(chunks);
    const out = bytes.toString();
    return {
      code,
      out,
      err,
      bytes,
      json: () =>
        out
          .trimEnd()
          .split("\n")
          .map((line) => JSON.parse(line)),
    };
  });
  return {
    ended,
    async said(text) {
      while (!err.includes(text)) {
        const over = await Promise.race([once(child.stderr, "data").then(() => false), ended]);
        if (over && !err.includes(text)) throw new Error(`it ended without saying "${text}": ${err}`);
      }
    },
    async printed(text) {
      const has = () => Buffer.concat(chunks).includes(text);
      while (!has()) {
        const over = await Promise.race([once(child.stdout, "data").then(() => false), ended]);
        if (over && !has()) throw new Error(`it ended without printing "${text}": ${err}`);
      }
    },
    stop() {
      child.kill("SIGINT");
      return ended;
    },
  };
}
