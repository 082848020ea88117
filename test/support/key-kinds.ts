/** Every kind of key that `shared/` declares, found by running a bundle of it in which `keyKind` also takes notes. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const SHARED = fileURLToPath(new URL("../../shared/", import.meta.url));

const declaring = readdirSync(SHARED, { recursive: true }).filter(
  (path) => path.endsWith(".ts") && readFileSync(join(SHARED, path), "utf8").includes("keyKind("),
);
const noting = {
  name: "noting",
  setup: ({ onLoad }) =>
    onLoad({ filter: /core[/\\]keys\.ts$/ }, ({ path }) => ({
      loader: "ts",
      contents: `${readFileSync(path, "utf8").replace("export function keyKind", "function declareKind")}
        export const declared = [];
        export const keyKind = (form, names) => (declared.push({ form, names }), declareKind(form, names));`,
    })),
};
const imports = declaring.map((path) => `import ${JSON.stringify(join(SHARED, path))};`).join("");
const { outputFiles } = await build({
  stdin: { contents: `${imports} export { declared } from "./core/keys.ts";`, resolveDir: SHARED },
  bundle: true,
  platform: "node",
  format: "esm",
  write: false,
  plugins: [noting],
});

export const { declared } = await import(
  `data:text/javascript;base64,${Buffer.from(outputFiles[0].text).toString("base64")}`
);

/** The narrowest of the declared kinds that fit. */
export function kindOf({ pk, sk }) {
  return declared
    .filter(({ form }) => new RegExp(`^${form.replaceAll("*", ".*")}$`, "s").test(`${pk} ${sk}`))
    .sort((a, b) => b.form.length - a.form.length)[0];
}
