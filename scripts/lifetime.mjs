/** Ends this process, by way of its exit handlers, on a signal or when whatever started it is gone. */

import { readFileSync } from "node:fs";

const CHECK_EVERY_MS = 50;

/** npm runs scripts through sh, which may stay in between and outlive it. Only Linux's /proc shows that. */
function parentOfShell() {
  try {
    return /^\d+ \(sh\) \S (\d+)/.exec(readFileSync(`/proc/${process.ppid}/stat`, "utf8"))?.[1];
  } catch {
    return undefined;
  }
}

function ancestry() {
  return `${process.ppid} ${parentOfShell()}`;
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(0));

const atStart = ancestry();
setInterval(() => ancestry() === atStart || process.exit(0), CHECK_EVERY_MS).unref();
