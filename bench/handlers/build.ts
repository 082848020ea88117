/** Builds the handlers that the benchmark compares the real ones with. */

import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { bundleEntry } from "../../infra/bundle.ts";
import { WORK_DIRECTORY } from "../../infra/local/cache.ts";
import { ROOT } from "../../infra/root.ts";

/** Bundles a file of this folder as the real functions are bundled, and gives the directory of its `index.mjs`. */
export async function buildHandler(name: "baseline" | "bare-clients" | "own-process"): Promise<string> {
  const directory = join(WORK_DIRECTORY, "bench", name);
  await mkdir(directory, { recursive: true });
  await writeFile(
    join(directory, "index.mjs"),
    await bundleEntry(join(ROOT, "bench", "handlers", `${name}.ts`)),
  );
  return directory;
}
