/**
 * What a deployment keeps across restarts: a map from keys to JSON values, in a file of one line for each change.
 * A service writes a change before it answers the call, so a kill loses nothing that was acknowledged.
 */

import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { digest } from "../../shared/core/values/digest.ts";

const HEADER = JSON.stringify({ format: 1 });
/** The file is compacted once it has grown to twice its size after the last compaction, plus this many characters. */
const SLACK = 16_000_000;

export class Journal {
  private readonly directory: string;
  private readonly file: string;
  /** In the order in which the keys were first set, each with its line. */
  private readonly lines = new Map<string, string>();
  private descriptor?: number;
  private written = 0;
  private rewriteAt = 0;

  constructor(directory: string) {
    this.directory = directory;
    this.file = join(directory, "journal.jsonl");
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    if (existsSync(this.file)) this.load();
    this.rewrite();
  }

  get<T>(key: string): T | undefined {
    return JSON.parse(this.lines.get(key) ?? "[]")[1];
  }

  /** The values whose keys begin with `prefix`, by the rest of their keys. */
  under<T>(prefix: string): [string, T][] {
    return this.keysUnder(prefix).map((rest) => [rest, this.get<T>(prefix + rest) as T]);
  }

  keysUnder(prefix: string): string[] {
    return [...this.lines.keys()]
      .filter((key) => key.startsWith(prefix))
      .map((key) => key.slice(prefix.length));
  }

  /** Without a value the key is removed. */
  set(key: string, value?: unknown): void {
    const line = JSON.stringify(value === undefined ? [key] : [key, value]);
    if (value === undefined ? !this.lines.has(key) : this.lines.get(key) === line) return;
    writeFileSync(this.descriptor as number, `${line}\n`);
    this.keep(key, value === undefined ? undefined : line);
    this.written += line.length;
    if (this.written > this.rewriteAt) this.rewrite();
  }

  /** Large content has a file of its own, which is whole before the journal names it. */
  setContent(key: string, value: unknown, content?: Buffer): void {
    if (content) {
      writeFileSync(`${this.fileOf(key)}.draft`, content);
      renameSync(`${this.fileOf(key)}.draft`, this.fileOf(key));
    }
    this.set(key, value);
    if (!content) rmSync(this.fileOf(key), { force: true });
  }

  content(key: string): Buffer {
    const file = this.fileOf(key);
    if (existsSync(file)) return readFileSync(file);
    throw new Error(`${file} is missing. Put it back, or remove the lines with "${key}" from ${this.file}.`);
  }

  private fileOf(key: string): string {
    return join(this.directory, `content-${Buffer.from(digest(key)).toString("hex")}`);
  }

  private keep(key: string, line: string | undefined): void {
    if (line === undefined) this.lines.delete(key);
    else this.lines.set(key, line);
  }

  private load(): void {
    const [header, ...lines] = linesOf(readFileSync(this.file));
    if (header !== HEADER)
      throw new Error(`${this.file} is not a journal that this release can open. It has been left as it is.`);
    for (const [index, line] of lines.entries()) {
      if (line === "") continue;
      const [key, value] = changeIn(line);
      if (typeof key !== "string")
        throw new Error(
          `Line ${index + 2} of ${this.file} is damaged. Remove that line, or use another directory.`,
        );
      this.keep(key, value === undefined ? undefined : line);
    }
  }

  private rewrite(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    const draft = `${this.file}.draft`;
    this.descriptor = openSync(draft, "w", 0o600);
    this.written = 0;
    for (const line of [HEADER, ...this.lines.values()]) {
      writeFileSync(this.descriptor, `${line}\n`);
      this.written += line.length;
    }
    // Otherwise a power cut could leave an empty file in place of the old one.
    fsyncSync(this.descriptor);
    renameSync(draft, this.file);
    this.rewriteAt = 2 * this.written + SLACK;
  }
}

/**
 * The file may be longer than a string can be. What follows the last line end, unless it is a whole change, was
 * being written when the stack was killed, and was never acknowledged.
 */
function linesOf(bytes: Buffer): string[] {
  const lines: string[] = [];
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf("\n", start);
    const line = bytes.toString("utf8", start, end < 0 ? undefined : end).trim();
    if (end >= 0 || changeIn(line).length > 0) lines.push(line);
    start = end < 0 ? bytes.length : end + 1;
  }
  return lines;
}

/** A line's key and value, or nothing if it is no change. */
function changeIn(line: string): unknown[] {
  try {
    const change = JSON.parse(line);
    return Array.isArray(change) ? change : [];
  } catch {
    return [];
  }
}
