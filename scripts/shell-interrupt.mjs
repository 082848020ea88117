/**
 * Ends this process when the shell through which npm started it gets SIGINT.
 *
 * npm passes signals on to that shell alone. Most shells have by then replaced themselves with the command,
 * but Debian's and Ubuntu's dash stays, and keeps a SIGINT to itself until the command has ended. All that
 * shows is that the shell has woken, which Linux counts in /proc. Elsewhere this module does nothing.
 */

import { readFileSync } from "node:fs";

const CHECK_EVERY_MS = 50;
/** A check that comes this late may follow a freeze of every process, as when a laptop sleeps. */
const FROZEN_AFTER_MS = 500;
/** Stopping and continuing a job wakes its shell too, so wakes this soon after a SIGCONT are ignored. */
const SETTLING_MS = 500;
const VERDICT_AFTER_MS = 250;

const shell = process.ppid;

function readOfShell(file) {
  try {
    return readFileSync(`/proc/${shell}/${file}`, "utf8");
  } catch {
    return "";
  }
}

/** A shell that runs anything else as well has other reasons to wake. */
function runsOnlyThisScript() {
  const [, option, command] = readOfShell("cmdline").split("\0");
  const script = process.env.npm_lifecycle_script;
  return option === "-c" && script !== undefined && command.startsWith(script);
}

/** How often the shell has gone to sleep, or `undefined` unless it is asleep now. */
function countSleeps() {
  const count = /^State:\s+S.*^voluntary_ctxt_switches:\s+(\d+)/ms.exec(readOfShell("status"))?.[1];
  return count === undefined ? undefined : Number(count);
}

function watch() {
  let last = { sleeps: countSleeps(), at: Date.now() };
  let continuedAt = 0;
  process.on("SIGCONT", () => {
    continuedAt = Date.now();
  });

  /** The handler of SIGCONT may run after the wake is seen, so the verdict waits for it. */
  function judge(wokeAt) {
    if (continuedAt < wokeAt - SETTLING_MS) process.exit(0);
  }

  setInterval(() => {
    const now = { sleeps: countSleeps(), at: Date.now() };
    if (now.sleeps === undefined) return;
    const wakes = now.sleeps - (last.sleeps ?? now.sleeps);
    // A freeze and its thaw wake the shell twice, and a signal wakes it once.
    const wasFrozen = wakes > 1 && now.at - last.at > FROZEN_AFTER_MS;
    if (wakes > 0 && !wasFrozen) setTimeout(() => setImmediate(judge, now.at), VERDICT_AFTER_MS);
    last = now;
  }, CHECK_EVERY_MS).unref();
}

if (runsOnlyThisScript()) watch();
