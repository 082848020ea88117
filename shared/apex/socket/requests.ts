/** Turns a WebSocket message into what it asks for, in order. */

import { assemble } from "../../core/connection/segments.ts";
import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import type { Ports } from "../../core/ports.ts";
import { readAnswer } from "../codec/answers.ts";
import { ApexError, statusOf } from "../codec/error.ts";
import { parseMessage } from "../codec/frames.ts";
import { parseOperation } from "../codec/operations.ts";
import type { Kind, Operation, Part, Status } from "../codec/types.ts";

const SEGMENT_CODES = { "too-large": 554, "too-many": 554, inconsistent: 501 } as const;

/** `id` is where the reply goes. Without one it goes bare. */
export type Request =
  | (Operation & { readonly id?: string })
  | { readonly type: "answer"; readonly id: string; readonly status: Status }
  | { readonly type: "segment"; readonly id?: string; readonly part: Part & Required<Pick<Part, "segment">> }
  | { readonly type: "fault"; readonly id?: string; readonly status: Status };

/** An answer is never answered under its id, which the client would take for one of its own MSGs. */
function fault({ kind, id }: { kind?: Kind; id?: string }, error: ApexError): Request {
  return {
    type: "fault",
    id: kind === "MSG" ? id : undefined,
    status: statusOf(error),
  };
}

function requestOf(part: Part): Request {
  const { kind, id, payload, segment } = part;
  if (segment) return { type: "segment", id, part: { ...part, segment } };
  try {
    if (kind === "MSG") return { ...parseOperation(payload), id };
    return { type: "answer", id: id ?? "", status: readAnswer(kind, payload) };
  } catch (error) {
    if (!(error instanceof ApexError)) throw error;
    return fault(part, error);
  }
}

export function requestsIn(text: string): Request[] {
  const message = parseMessage(text);
  return [
    ...message.parts.map(requestOf),
    ...(message.fault ? [fault(message.fault, message.fault.error)] : []),
  ];
}

/** Stores a segment. Gives what the whole payload asks for, if this was the last to come. */
export async function joinSegment(
  ports: Ports,
  connection: string,
  { kind, id, payload: text, segment }: Extract<Request, { type: "segment" }>["part"],
): Promise<Request | undefined> {
  const assembly = await assemble(
    ports,
    connection,
    { ...segment, id: `${kind} ${id}`, text },
    MAX_PAYLOAD_BYTES,
  );
  if (assembly.state === "waiting") return undefined;
  if (assembly.state === "whole") return requestOf({ kind, id, payload: assembly.text });
  return fault({ kind, id }, new ApexError(SEGMENT_CODES[assembly.reason], assembly.why));
}
