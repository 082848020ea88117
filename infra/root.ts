/** Where the package's files are. */

import { fileURLToPath } from "node:url";

/** Whether this is the package's built code, all of which lies in `dist/NAME/`, or a checkout's source. */
export const IS_PACKAGED: boolean = !import.meta.url.endsWith(".ts");

/** The directory of package.json. */
export const ROOT: string = fileURLToPath(new URL(IS_PACKAGED ? "../.." : "..", import.meta.url));
