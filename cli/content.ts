/** A datagram's content, from an argument, a file or standard input. */

import { type Command, Option } from "commander";
import type { Content } from "../client/index.ts";
import { parseXml } from "../shared/apex/codec/xml.ts";
import { MAX_PAYLOAD_BYTES } from "../shared/core/limits.ts";
import { decodeText, nameOf, readBytes, STDIN } from "./input.ts";

export interface ContentOptions {
  readonly file?: string;
  readonly type?: "text" | "json" | "xml" | "bytes";
  readonly mediaType?: string;
  readonly encoding?: string;
}

/** UTF-16 takes up to twice the bytes that will be sent. The relay applies the exact limit. */
const MAX_FILE_BYTES = 2 * MAX_PAYLOAD_BYTES;
const TOO_LARGE = `is too large: a datagram is at most ${MAX_PAYLOAD_BYTES / 1024} KiB. Send a link to it, or use "wos call --attach".`;
const NOT_TEXT = "Name its encoding, as in --encoding windows-1252, or send it as it is with --type bytes";
const XML_ENCODING = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.-]+)/;

export function withContentOptions(command: Command): Command {
  return command
    .option("-f, --file <file>", "read the content from this file")
    .addOption(
      new Option("--type <type>", "what the content is, if not text").choices([
        "text",
        "json",
        "xml",
        "bytes",
      ]),
    )
    .addOption(
      new Option("--media-type <type>", "send bytes of this type, such as image/png").implies({
        type: "bytes",
      }),
    )
    .option("--encoding <name>", "the input's encoding, if it is neither UTF-8 nor UTF-16");
}

export async function readContent(argument: string | undefined, options: ContentOptions): Promise<Content> {
  const { file = STDIN, type = "text", mediaType, encoding } = options;
  if (mediaType && type !== "bytes") throw new Error(`--media-type is for bytes. Leave out --type ${type}.`);
  if (argument !== undefined && options.file !== undefined) {
    throw new Error("Give the content as an argument or with --file, not both.");
  }
  if (argument !== undefined && argument !== STDIN) {
    return type === "bytes"
      ? { bytes: Buffer.from(argument), mediaType }
      : typed(argument, type, "The content");
  }
  if (argument === undefined && options.file === undefined && process.stdin.isTTY) {
    throw new Error(
      "There is nothing to send. Give the content as an argument, with --file, or through a pipe.",
    );
  }
  const bytes = await readBytes(file, MAX_FILE_BYTES, TOO_LARGE);
  const source = nameOf(file);
  // Empty input is refused, because it more often means that an earlier step in the pipe failed than that nothing is to
  // be sent.
  if (bytes.length === 0) throw new Error(`${source} is empty. To send no content, give "" as the argument.`);
  if (type === "bytes") return { bytes, mediaType };
  return typed(
    decodeText(bytes, source, encoding ?? (type === "xml" ? declaredIn(bytes) : undefined), NOT_TEXT),
    type,
    source,
  );
}

/** A declaration that can be read as ASCII is not in UTF-16, whatever it says. */
function declaredIn(bytes: Buffer): string | undefined {
  const declared = XML_ENCODING.exec(bytes.toString("latin1", 0, 200))?.[1];
  return /^utf-16/i.test(declared ?? "") ? undefined : declared;
}

function typed(text: string, type: "text" | "json" | "xml", source: string): Content {
  if (type === "text") return text;
  try {
    return type === "json" ? asJson(text.trim()) : asXml(text.trim());
  } catch (error) {
    throw new Error(
      `${source} is not ${type.toUpperCase()} (${(error as Error).message}). Correct it, or send it with --type text.`,
    );
  }
}

/** JSON that parsing would alter, such as a 64-bit id, goes as it was written. */
function asJson(text: string): Content {
  const json: unknown = JSON.parse(text);
  return JSON.stringify(json) === text
    ? { json }
    : { bytes: Buffer.from(text), mediaType: "application/json" };
}

function asXml(text: string): Content {
  const xml = text.replace(/^<\?xml\s[^>]*\?>/, "");
  parseXml(xml);
  return { xml: xml.trim() };
}
