/** `npm start`. It is JavaScript because it runs before anything is installed. */

import "./lifetime.mjs";
import "./shell-interrupt.mjs";
import "./setup.mjs";

const { register } = await import("tsx/esm/api");
register();
await import("../cli/dev/main.ts");
