/** A page of a topic's history may come deflated, if its reader has said that it can inflate one. */

import { parseXml, type XmlElement } from "../../shared/apex/codec/xml.ts";
import { fromBase64 } from "../apex/content.ts";

/** The value of a question's `deflate` attribute. */
export const DEFLATE: true | undefined = typeof DecompressionStream === "function" || undefined;

export async function inflated(answer: XmlElement): Promise<XmlElement> {
  if (!answer.attributes.deflated) return answer;
  const stream = new Response(fromBase64(answer.text)).body?.pipeThrough(new DecompressionStream("deflate"));
  return { ...answer, children: parseXml(`<a>${await new Response(stream).text()}</a>`).children };
}
