/** `local.json`, in a project's `.apex-wos`, tells where the latest local stack that is still running is. */

import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { isAlive } from "./processes.ts";
import type { DeploymentInfo } from "./types.ts";

const LATEST = "local.json";
/** Each stack also has a file here, named for its process, so that an earlier one can be gone back to. */
const RUNNING = "running";

export function writeStateFile(directory: string, deployments: readonly DeploymentInfo[]): void {
  const text = `${JSON.stringify({ pid: process.pid, deployments }, null, 2)}\n`;
  mkdirSync(join(directory, RUNNING), { recursive: true });
  for (const name of [join(RUNNING, String(process.pid)), LATEST]) replace(directory, name, text);
}

export function removeOwnStateFile(directory: string): void {
  try {
    for (const name of readdirSync(join(directory, RUNNING)))
      if (Number(name) === process.pid || !isAlive(Number(name)))
        rmSync(join(directory, RUNNING, name), { force: true });
    const latest = latestStateFile(directory);
    if (latest) replace(directory, LATEST, readFileSync(latest, "utf8"));
    else rmSync(join(directory, LATEST));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
  }
}

/** The per-process file of the latest stack that is still running. `local.json` may be stale, if its stack was killed. */
export function latestStateFile(directory: string): string | undefined {
  const running = join(directory, RUNNING);
  const writtenAt = (file: string): number => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return (existsSync(running) ? readdirSync(running) : [])
    .filter((name) => isAlive(Number(name)))
    .map((name) => join(running, name))
    .sort((a, b) => writtenAt(b) - writtenAt(a))[0];
}

function replace(directory: string, name: string, text: string): void {
  const draft = join(directory, `draft.${process.pid}`);
  writeFileSync(draft, text, { mode: 0o600 });
  renameSync(draft, join(directory, name));
}
