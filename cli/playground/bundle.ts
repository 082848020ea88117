/** Builds the playground's page. */

import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/** Writes the page's static files, `index.html`, `main.js`, `style.css` and `icon.svg`, into `outdir`. */
export async function bundlePlayground(outdir: string): Promise<void> {
  await build({
    absWorkingDir: fileURLToPath(new URL("page", import.meta.url)),
    entryPoints: ["index.html", "main.ts", "style.css", "icon.svg"],
    loader: { ".html": "copy", ".svg": "copy" },
    outdir: resolve(outdir),
    bundle: true,
    minify: true,
    platform: "browser",
    format: "esm",
    target: "es2023",
    logLevel: "silent",
  });
}
