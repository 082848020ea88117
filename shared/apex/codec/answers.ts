/** What a client or a peer answers to a delivery. */

import { headOf } from "../../core/values/text.ts";
import { ApexError } from "./error.ts";
import { parseAnswer } from "./operations.ts";
import { NOT_NOW, type Status } from "./types.ts";

/** A recipient's diagnostic is stored and passed on in reports, so only its start is kept. */
const MAX_DIAGNOSTIC_BYTES = 512;

/** Reads a client's or a peer's RPY or ERR. */
export function readAnswer(kind: "RPY" | "ERR", payload: string): Status {
  const { code, text } = parseAnswer(kind, payload);
  if (kind === "ERR" && code < 400 && code !== NOT_NOW)
    throw new ApexError(501, `an error's code must be 400 or more, or ${NOT_NOW} for "not now", not ${code}`);
  return { code, text: headOf(text, MAX_DIAGNOSTIC_BYTES) };
}
