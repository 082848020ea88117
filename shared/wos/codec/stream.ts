/**
 * The WOSP stream, which is what nodes exchange. The paper's figure of the syntax is lost, so this grammar
 * is ours. Fields carry their length, and so need no escapes whatever they hold.
 *
 *     stream  = *element [ "!!" LF / "$!" LF ]
 *     element = sigil field " " field LF
 *     field   = length ":" text              ; the length of the text in UTF-8 bytes
 */

import { byteLength, headOf } from "../../core/values/text.ts";
import { WosError } from "./error.ts";
import { type Close, TRIPLET_TYPES, type Triplet, type TripletType } from "./types.ts";

const SIGILS: Readonly<Record<TripletType, string>> = {
  EXECUTE: "!",
  QUERY: "?",
  SETUP: "#",
  REPLY: "$",
  DATA: "=",
  METADATA: "~",
  FILE: "@",
};
const CLOSINGS: Readonly<Record<Close, string>> = { request: "!!\n", acknowledge: "$!\n" };
const LENGTH = /^(0|[1-9]\d{0,6}):/;

export interface Wosp {
  readonly triplets: readonly Triplet[];
  readonly close?: Close;
}

export function formatStream({ triplets, close }: Wosp): string {
  const field = (text: string): string => `${byteLength(text)}:${text}`;
  const elements = triplets.map(({ type, name, value }) => `${SIGILS[type]}${field(name)} ${field(value)}\n`);
  return elements.join("") + (close ? CLOSINGS[close] : "");
}

export function parseStream(stream: string): Wosp {
  let at = 0;
  const fault = (expected: string): WosError =>
    new WosError("invalid-params", `the WOSP stream needs ${expected} at character ${at}`);

  const field = (end: " " | "\n"): string => {
    const [prefix, digits] = LENGTH.exec(stream.slice(at, at + 8)) ?? [];
    if (!prefix) throw fault("a length and a colon");
    at += prefix.length;
    const length = Number(digits);
    const text = headOf(stream.slice(at, at + length), length);
    if (byteLength(text) !== length) throw fault(`${length} bytes of whole characters`);
    at += text.length;
    if (stream[at] !== end) throw fault(end === " " ? "a space" : "a line feed");
    at++;
    return text;
  };

  const triplets: Triplet[] = [];
  while (at < stream.length) {
    const close = (["request", "acknowledge"] as const).find((kind) => stream.startsWith(CLOSINGS[kind], at));
    if (close) {
      at += CLOSINGS[close].length;
      if (at < stream.length) throw fault("to end");
      return { triplets, close };
    }
    const type = TRIPLET_TYPES.find((each) => SIGILS[each] === stream[at]);
    if (!type) throw fault(`one of ${Object.values(SIGILS).join("")}`);
    at++;
    triplets.push({ type, name: field(" "), value: field("\n") });
  }
  return { triplets };
}
