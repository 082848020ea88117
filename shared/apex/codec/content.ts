/** What a datagram carries: XML inside the control document, or MIME parts around it (RFC 3340 section 4.1). */

import { ApexError } from "./error.ts";
import { type MimePart, parseMime } from "./mime.ts";
import type { Data } from "./types.ts";
import { element, parseXml, type XmlElement } from "./xml.ts";

export type { MimePart };

/** Throws 500 unless `xml` is well-formed content, so that it cannot reach outside `data-content`. */
export function inlineContent(xml: string): Pick<Data, "content" | "inline"> {
  const inline = element("data-content", { Name: "Content" }, xml);
  parseXml(inline);
  return { content: "#Content", inline };
}

/** The first element inside `data-content`. */
export function inlineRoot({ inline }: Pick<Data, "inline">): XmlElement | undefined {
  return inline === undefined ? undefined : parseXml(inline).children[0];
}

/** A part's text, or nothing if its transfer encoding is one that the relay does not read. */
export function textOf({ headers, body }: MimePart): string | undefined {
  const encoding = headers["content-transfer-encoding"]?.toLowerCase() ?? "8bit";
  if (encoding === "base64") return new TextDecoder().decode(fromBase64(body));
  return ["7bit", "8bit", "binary"].includes(encoding) ? body : undefined;
}

function fromBase64(text: string): Uint8Array {
  const digits = text.replace(/[^A-Za-z\d+/]/g, "");
  const binary = atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits);
  return Uint8Array.from(binary, (char) => char.charCodeAt(0));
}

/** Whether the data carries a document with this root element, inline or in a MIME part. */
export function carries(data: Data, rootName: string): boolean {
  const hasRoot = (text = ""): boolean => {
    try {
      return text.includes(rootName) && parseXml(text).name === rootName;
    } catch (error) {
      if (error instanceof ApexError) return false;
      throw error;
    }
  };
  if (data.inline?.includes(rootName) && inlineRoot(data)?.name === rootName) return true;
  return mimeParts(data).some((part) => /[/+]xml$/.test(part.type) && hasRoot(textOf(part)));
}

/** The MIME parts other than the control document, in order. */
export function mimeParts({ mime }: Pick<Data, "mime">): MimePart[] {
  return mime ? parseMime(mime.before + mime.after).parts : [];
}
