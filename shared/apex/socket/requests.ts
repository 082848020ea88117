/** Turns a WebSocket message into what it asks for, in order: whole payloads, parsed. */

import { assemble } from "../../core/connection/segments.ts";
import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import type { Ports } from "../../core/ports.ts";
import { headOf } from "../../core/values/text.ts";
import { ApexError } from "../codec/error.ts";
import { parseMessage } from "../codec/frames.ts";
import { parseAnswer, parseOperation } from "../codec/operations.ts";
import { type Kind, NOT_NOW, type Operation, type Part, type Status } from "../codec/types.ts";

/** A recipient's diagnostic is stored and passed on in reports, so only its start is kept. */
const MAX_DIAGNOSTIC_BYTES = 512;
const SEGMENT_CODES = { "too-large": 554, "too-many": 554, inconsistent: 501 } as const;

/** `id` is where the reply goes. Without one it goes bare. */
export type Request =
  | (Operation & { readonly id?: string })
  | { readonly type: "answer"; readonly id: string; readonly status: Status }
  | { readonly type: "fault"; readonly id?: string; readonly status: Status };

/** An answer is never answered under its id, which the client would take for one of its own MSGs. */
function fault({ kind, id }: { kind?: Kind; id?: string }, error: ApexError): Request {
  return {
    type: "fault",
    id: kind === "MSG" ? id : undefined,
    status: { code: error.code, text: error.message },
  };
}

/** Reads a client's or a peer's RPY or ERR. */
export function statusOf(kind: "RPY" | "ERR", payload: string): Status {
  const { code, text } = parseAnswer(kind, payload);
  if (kind === "ERR" && code < 400 && code !== NOT_NOW)
    throw new ApexError(501, `an error's code must be 400 or more, or ${NOT_NOW} for "not now", not ${code}`);
  return { code, text: headOf(text, MAX_DIAGNOSTIC_BYTES) };
}

async function wholePayload(ports: Ports, connection: string, part: Part): Promise<string | undefined> {
  if (!part.segment) return part.payload;
  const segment = { ...part.segment, id: `${part.kind} ${part.id}`, text: part.payload };
  const assembly = await assemble(ports, connection, segment, MAX_PAYLOAD_BYTES);
  if (assembly.state === "refused") throw new ApexError(SEGMENT_CODES[assembly.reason], assembly.why);
  return assembly.state === "whole" ? assembly.text : undefined;
}

export async function requestsIn(ports: Ports, connection: string, text: string): Promise<Request[]> {
  const message = parseMessage(text);
  const requests: Request[] = [];
  for (const part of message.parts) {
    const { kind, id } = part;
    try {
      const payload = await wholePayload(ports, connection, part);
      if (payload === undefined) continue;
      if (kind === "MSG") requests.push({ ...parseOperation(payload), id });
      else requests.push({ type: "answer", id: id ?? "", status: statusOf(kind, payload) });
    } catch (error) {
      if (!(error instanceof ApexError)) throw error;
      requests.push(fault(part, error));
    }
  }
  if (message.fault) requests.push(fault(message.fault, message.fault.error));
  return requests;
}
