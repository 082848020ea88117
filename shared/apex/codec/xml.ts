/** Strict XML 1.0, read into a tree that remembers its source, and written from strings. */

import { SaxesParser } from "saxes";
import { MAX_DEPTH } from "../../core/limits.ts";
import { headOf } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";

export interface XmlElement {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly XmlElement[];
  /** The element's own character data, decoded, without that of its children. */
  readonly text: string;
  /** The element with its tags, exactly as it came. */
  readonly outer: string;
  /** What stands between its tags, exactly as it came. */
  readonly inner: string;
}

export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

interface OpenElement {
  readonly start: number;
  readonly innerStart: number;
  readonly children: XmlElement[];
  text: string;
}

const NOT_XML = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "'": "&apos;" };

/** The document's root. Throws 500 for malformed XML or a DOCTYPE, and 554 for nesting past the limit. */
export function parseXml(source: string): XmlElement {
  // XML 1.1 would admit control characters that neither SQS nor a recipient's parser takes.
  const parser = new SaxesParser({ xmlns: false, defaultXMLVersion: "1.0", forceXMLVersion: true });
  const document: OpenElement = { start: 0, innerStart: 0, children: [], text: "" };
  const ancestors: OpenElement[] = [];
  let current = document;

  const refuse = (why: string): never => {
    throw new ApexError(500, `malformed XML at line ${parser.line}, column ${parser.column}: ${why}`);
  };
  // The parser reports a tag once past its ">", and no tag has a "<" but its first character.
  const tagStart = (): number => source.lastIndexOf("<", parser.position - 1);
  const addText = (text: string): void => {
    current.text += text;
  };

  parser.on("error", ({ message }) => refuse(headOf(message.replace(/^\d+:\d+: |\.$/g, ""), 200)));
  parser.on("doctype", () => refuse("a DOCTYPE is not allowed"));
  parser.on("text", addText);
  parser.on("cdata", addText);
  parser.on("opentag", () => {
    if (ancestors.push(current) > MAX_DEPTH) {
      throw new ApexError(554, `XML nesting may be at most ${MAX_DEPTH} elements deep`);
    }
    current = { start: tagStart(), innerStart: parser.position, children: [], text: "" };
  });
  parser.on("closetag", ({ name, attributes, isSelfClosing }) => {
    const { start, innerStart, children, text } = current;
    const outer = source.slice(start, parser.position);
    const inner = isSelfClosing ? "" : source.slice(innerStart, tagStart());
    current = ancestors.pop() ?? document;
    current.children.push({ name, attributes, children, text, outer, inner });
  });

  // saxes pairs a lone surrogate with whatever follows it, so it is given a character that it does refuse.
  parser.write(source.replace(/\p{Cs}/gu, "\uffff")).close();
  return document.children[0] ?? refuse("there is no root element");
}

/** `text` as character data. A literal CR would be read back as LF. */
export function escapeText(text: string): string {
  return text.replace(/[&<>\r]/g, reference);
}

/** A diagnostic as character data: what XML cannot carry even by reference becomes U+FFFD. */
export function escapeDiagnostic(text: string): string {
  return escapeText(text.replace(NOT_XML, "\ufffd"));
}

/** Writes an element, skipping undefined attributes. `innerXml` is taken as it is. */
export function element(name: string, attributes: Attributes, innerXml = ""): string {
  let tag = name;
  for (const [key, value] of Object.entries(attributes)) {
    // Literal white space would be read back as a space, and a line end could begin a MIME boundary.
    if (value !== undefined) tag += ` ${key}='${String(value).replace(/[&<'\t\n\r]/g, reference)}'`;
  }
  return innerXml === "" ? `<${tag}/>` : `<${tag}>${innerXml}</${name}>`;
}

function reference(char: string): string {
  return ENTITIES[char] ?? `&#${char.charCodeAt(0)};`;
}
