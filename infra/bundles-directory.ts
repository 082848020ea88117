/** The default place of the built functions. */

import { join } from "node:path";
import { ROOT } from "./root.ts";

/** Where the build puts the functions and the construct finds them, without depending on esbuild. */
export const BUNDLES_DIRECTORY: string = join(ROOT, "dist", "functions");
