/** A data directory holds only the local stack's files, and one stack at a time may use it. */

import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { isAlive } from "./processes.ts";

const MARKER = "apex-wos.txt";
const MARKER_TEXT = "This directory holds the data of a local apex-wos stack. Delete it to start afresh.\n";
/** What git, file managers and file systems put in a directory that people would call empty. */
const INCIDENTAL = /^(\.git(keep|ignore)|\.DS_Store|Thumbs\.db|desktop\.ini|lost\+found)$/;

/** The directories of this process's own stacks. In a container, a killed one may have had the same process id. */
const held = new Set<string>();

/** Locks the directory, and returns the function that unlocks it. The lock of a stack that was killed is taken over. */
export function lockDirectory(given: string): () => void {
  const directory = claim(given);
  const file = join(directory, "lock");
  while (!createLock(file)) {
    const pid = Number(readFileSync(file, "utf8"));
    if (pid === process.pid ? held.has(directory) : isAlive(pid))
      throw new Error(
        `Process ${pid} is using ${given}. Stop it, or if it is no local stack, delete ${file}.`,
      );
    rmSync(file, { force: true });
  }
  const unlock = (): void => {
    process.off("exit", unlock);
    if (held.delete(directory)) rmSync(file, { force: true });
  };
  held.add(directory);
  process.once("exit", unlock);
  return unlock;
}

/** Marks a new or empty directory as the local stack's, and gives its real path. */
function claim(directory: string): string {
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    if (!existsSync(join(directory, MARKER))) {
      const stranger = readdirSync(directory).find((name) => !INCIDENTAL.test(name));
      if (stranger) throw new Error(`it has other files, such as ${stranger}. Give a new or empty one`);
      writeFileSync(join(directory, MARKER), MARKER_TEXT);
    }
    return realpathSync(directory);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(
      `${directory} cannot be the data directory: ${code === "EEXIST" ? "it is a file" : message}.`,
    );
  }
}

function createLock(file: string): boolean {
  try {
    writeFileSync(file, String(process.pid), { flag: "wx" });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}
