/** `wos call` sends a command to a node and prints the reply. */

import { openAsBlob } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { Command, Option } from "commander";
import { MAX_PAYLOAD_BYTES } from "../../shared/core/limits.ts";
import { quote } from "../../shared/core/values/text.ts";
import { repeated, wait } from "../arguments.ts";
import { nodeName, withNodeOptions, withWos, wosTarget } from "../connection.ts";
import { decodeText, nameOf, readBytes } from "../input.ts";
import { examples, print } from "../output.ts";
import { stopSignal } from "../stopping.ts";
import { linesOf, receiveFields } from "../wos-fields.ts";

interface Options {
  readonly type: "execute" | "query" | "setup";
  readonly read?: string[];
  readonly attach?: string[];
  readonly save?: string;
  readonly timeout?: number;
}

const TYPES = { execute: "EXECUTE", query: "QUERY", setup: "SETUP" } as const;

export function wosCall(): Command {
  const command = new Command("call")
    .description("send a command to a node and print the reply")
    .argument("<host>", "the node, such as beta or beta.example.org")
    .argument("<version>", "a WOSP version identifier")
    .argument("<name>", "the command's name")
    .argument("[fields...]", "DATA, each as NAME=VALUE")
    .addOption(
      new Option("--type <type>", "the kind of command").choices(Object.keys(TYPES)).default("execute"),
    )
    .option(
      "--read <name=file>",
      "DATA from a text file, or from standard input with -; may be repeated",
      repeated,
    )
    .option("--attach <file>", "send this as a FILE; may be repeated", repeated)
    .option("--save <directory>", "save the reply's files here, under new names")
    .option("--timeout <duration>", "how long to wait for the reply (default: 30s)", wait)
    .addHelpText(
      "after",
      examples(
        "apex-wos wos call beta echo/1 greet who=wilma",
        "apex-wos wos call beta echo/1 store --read note=- --attach photo.png < note.txt",
      ),
    );
  return withNodeOptions(command).action(call);
}

async function call(
  host: string,
  version: string,
  name: string,
  fields: string[],
  options: Options,
  command: Command,
): Promise<void> {
  const { type, read = [], attach = [], save, timeout } = options;
  const data = await dataOf(fields, read);
  const attachments = await Promise.all(attach.map(async (path) => ({ path, blob: await blobOf(path) })));
  const target = await wosTarget(command);
  const node = nodeName(host, target.domain);
  const signal = stopSignal();

  await withWos(target, signal, async (client) => {
    const files = await Promise.all(
      attachments.map(({ path, blob }) => client.upload(basename(path), blob, { signal })),
    );
    const reply = await client.call(
      node,
      version,
      { type: TYPES[type], name, data, files },
      { timeout, signal },
    );
    const shown = await receiveFields(client, reply, save);
    print(command, shown, linesOf(shown));
  });
}

async function dataOf(fields: readonly string[], files: readonly string[]): Promise<Record<string, string>> {
  const pairs = fields.map(pairIn);
  for (const [name, file] of files.map(pairIn)) {
    const bytes = await readBytes(file, MAX_PAYLOAD_BYTES, "is too large for DATA. Send it with --attach.");
    pairs.push([
      name,
      decodeText(bytes, nameOf(file), undefined, "Save it as UTF-8, or send it with --attach"),
    ]);
  }
  const twice = pairs.find(([name], index) => pairs.findIndex(([other]) => other === name) < index);
  if (twice) throw new Error(`The field ${quote(twice[0])} is given twice. Give each once.`);
  return Object.fromEntries(pairs);
}

function pairIn(text: string): [string, string] {
  const at = text.indexOf("=");
  if (at < 1) throw new Error(`Write the field ${quote(text)} as NAME=VALUE.`);
  return [text.slice(0, at), text.slice(at + 1)];
}

async function blobOf(path: string): Promise<Blob> {
  if (!(await stat(path).catch(() => undefined))?.isFile())
    throw new Error(`${path} is not a file. Check the path.`);
  return openAsBlob(path);
}
