import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { beforeAll, describe, inject, test } from "vitest";
import { brokenLinks, pagesIn } from "../docs/pages.ts";
import { startDev } from "./dev.ts";
import { follow, saveFiles } from "./guides.ts";
import { testsWithNothingElse, testsWithTools } from "./own-backend.ts";
import { CHECKOUT, run, TSC } from "./run.ts";

const { scratch, tree, tarball } = inject("packed");

const CLIENT = `
import { connect } from "apex-wos/client";
const client = await connect({ url: process.argv[2], token: process.argv[3] });
const fred = await client.attach("fred@example.net");
await fred.send("barney@example.net", "Bowling at eight?", { hold: true });
await client.close();`;

const TYPED = `
import * as backend from "apex-wos/backend";
import { type ApexClient, connect } from "apex-wos/client";
export const client: ApexClient = await connect({ url: "ws://127.0.0.1", token: "t" });
// @ts-expect-error
client.attach(1);
export { backend };`;

const APP = `
const app = new App({ outdir: process.argv[2] });
new ApexWos(new Stack(app, "Mine"), "Relay", { domain: "example.org" });
app.synth();`;

/** The guides to installing and to production are only compiled, since other tests here take their steps. */
const RUN_GUIDES = [
  "notify-a-user",
  "rooms-and-presence",
  "react-in-a-lambda",
  "sign-users-in",
  "test-your-application",
  "call-a-service",
];

describe.for([
  ["npm pack", tarball],
  ["git", `git+${pathToFileURL(tree)}`],
])("installed from %s", { concurrent: true }, ([source, spec]) => {
  const project = join(scratch, source);
  const installed = join(project, "node_modules/apex-wos");
  const write = (name, text) => writeFile(join(project, name), text);
  const install = (...specs) => run(project, "npm", "install", "--prefer-offline", "--no-audit", ...specs);

  const dev = (onTestFinished, ...flags) => startDev(project, onTestFinished, ...flags);

  beforeAll(async () => {
    await mkdir(project);
    await write("package.json", '{ "private": true }');
    await install(spec);
  });

  describe("in turn", { concurrent: false }, () => {
    test("it brings only the client's libraries", async ({ expect }) => {
      const names = (await readdir(join(project, "node_modules"))).filter((name) => name[0] !== ".");
      expect(names).toEqual(["apex-wos", "aws4fetch", "saxes", "valibot", "ws", "xmlchars"]);
    });

    test("its README and docs link only to what it has", ({ expect }) => {
      expect(pagesIn(installed)).toEqual(pagesIn(tree));
      expect(pagesIn(installed).flatMap((page) => brokenLinks(installed, page))).toEqual([]);
    });

    test("dev delivers from the client to the command", async ({ expect, onTestFinished }) => {
      const [{ apexUrl, tokens }] = (await dev(onTestFinished, "--domain", "Example.net")).deployments;
      await write("send.mjs", CLIENT);
      await run(project, "node", "send.mjs", apexUrl, tokens["fred@example.net"]);
      const heard = await run(project, "npx", "--no", "--", "apex-wos", "listen", "barney", "--count", "1");
      expect(heard).toContain("Bowling at eight?");
      expect(existsSync(join(installed, "dist/playground/index.html"))).toBe(true);
    });

    test("the client and the backend have types, and load", async ({ expect }) => {
      await write("typed.mts", TYPED);
      const flags = ["--noEmit", "--strict", "--module", "nodenext", "--lib", "esnext,dom"];
      expect(await run(project, TSC, ...flags, "typed.mts")).toBe("");
      await run(project, "node", "--input-type=module", "--eval", 'import "apex-wos/backend"');
    });

    test("APEX alone is under 32 KB gzipped in a browser", async ({ expect }) => {
      const { outputFiles } = await build({
        stdin: { contents: 'export { connect } from "apex-wos/client";', resolveDir: project },
        platform: "browser",
        format: "esm",
        bundle: true,
        minify: true,
        write: false,
      });
      expect(gzipSync(outputFiles[0].contents).length).toBeLessThan(32_000);
    });

    test("what needs the CDK says how to get it", async ({ expect, onTestFinished }) => {
      const advice = "npm install -D aws-cdk-lib constructs";
      await write("import.mjs", 'import { ApexWos } from "apex-wos/cdk";');
      await expect(run(project, "node", "import.mjs")).rejects.toThrow(advice);
      await expect(dev(onTestFinished, "--default-server", "echo/1=echo.mjs")).rejects.toThrow(advice);
      await expect(dev(onTestFinished, "--set", "maxHold=1h")).rejects.toThrow(advice);
    });

    if (source === "npm pack") testsWithNothingElse(project);

    test("the construct synthesizes in the user's own app", async ({ expect }) => {
      const { packages } = JSON.parse(await readFile(join(CHECKOUT, "package-lock.json"), "utf8"));
      const locked = (name) => `${name}@${packages[`node_modules/${name}`].version}`;
      await install(...["aws-cdk-lib", "constructs", "esbuild", "tsx", "vitest", "@types/node"].map(locked));
      const imports = 'import { App, Stack } from "aws-cdk-lib"; import { ApexWos } from "apex-wos/cdk";';
      // One app is an ES module, and the other CommonJS as `cdk init` makes it.
      const extension = source === "git" ? "m" : "c";
      await write(`app.${extension}ts`, `${imports} declare const process: { argv: string[] };${APP}`);
      await run(project, TSC, "--strict", "--skipLibCheck", "--module", "node16", `app.${extension}ts`);
      await run(project, "node", `app.${extension}js`, "out");

      const { Resources } = JSON.parse(await readFile(join(project, "out/Mine.template.json"), "utf8"));
      const functions = Object.values(Resources).filter(({ Type }) => Type === "AWS::Lambda::Function");
      expect(functions).not.toEqual([]);
      for (const { Properties } of functions) {
        const asset = `asset.${Properties.Code.S3Key.replace(".zip", "")}`;
        expect(existsSync(join(project, "out", asset, "index.mjs"))).toBe(true);
      }
    });

    test.runIf(source === "npm pack")(
      "dev then takes a default server",
      async ({ expect, onTestFinished }) => {
        await write("echo.mjs", "export async function handler() {}");
        const { deployments } = await dev(onTestFinished, "--default-server", "echo/1=echo.mjs");
        expect(deployments).toMatchObject([{ domain: "example.com" }]);
      },
    );

    if (source === "npm pack") testsWithTools(project);

    test.for(RUN_GUIDES)("the guide %s does what it says", async (name) => {
      const [guides, own] = [join(installed, "docs/guides"), join(project, "guides")];
      await mkdir(own, { recursive: true });
      await writeFile(join(own, "package.json"), '{ "type": "module" }');
      await saveFiles(guides, own);
      await follow(join(guides, `${name}.md`), own);
    });
  });
});
