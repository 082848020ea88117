/** What the services share: reading the operation in a datagram, and making the datagrams that answer it. */

import type { Context } from "../../core/runtime/context.ts";
import { AddressError } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";
import { inlineRoot, mimeParts, textOf } from "../codec/content.ts";
import { ApexError, statusOf } from "../codec/error.ts";
import { formatOperation, formatRefusingReply, parseOperation } from "../codec/operations.ts";
import type { Data, Option } from "../codec/types.ts";
import { element, escapeDiagnostic, parseXml, type XmlElement } from "../codec/xml.ts";
import type { Copy } from "../relay/copy.ts";
import type { Origin } from "./service.ts";

/** The operation that a datagram carries, inline or as a MIME part. `expected` names those that it may be. */
export function operationIn({ payload }: Copy, service: string, expected: string): XmlElement {
  const data = parseOperation(payload) as Data;
  const part = mimeParts(data).find(({ id }) => `cid:${id}` === data.content);
  const text = part && textOf(part);
  if (part && text === undefined) {
    const encoding = quote(part.headers["content-transfer-encoding"]?.toLowerCase() ?? "");
    throw new ApexError(501, `the ${service} service does not read the transfer encoding ${encoding}`);
  }
  const root = text === undefined ? inlineRoot(data) : parseXml(text);
  if (!root) throw new ApexError(501, `data for the ${service} service must contain ${expected}`);
  return root;
}

/** RFC 3340 section 6.1.2. */
export function reply(transID: number | undefined, code: number, text = ""): string {
  return element("reply", { code, transID }, escapeDiagnostic(text));
}

export function refusingReply(transID: number | undefined, error: ApexError): string {
  return formatRefusingReply(transID, statusOf(error));
}

/** Gives what `read` does, with a bad address refused under `code`. */
export function addressOr<T>(code: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof AddressError ? new ApexError(code, error.message) : error;
  }
}

/** The payload of a datagram from a service. `xml` is the service's own, and so well-formed. */
export function servicePayload(
  from: string,
  to: string,
  xml: string,
  options: readonly Option[] = [],
): string {
  return formatOperation({
    type: "data",
    originator: { identity: from, options: [] },
    recipients: [{ identity: to, options: [] }],
    ...{ options, content: "#Content", inline: element("data-content", { Name: "Content" }, xml) },
  });
}

/** A live datagram from a service. */
export function serviceCopy({ randomId }: Context, from: string, to: string, xml: string): Copy {
  const id = randomId();
  const payload = servicePayload(from, to, xml);
  return { id, key: id, originator: from, recipient: to, payload, held: false, lane: "priority" };
}

/** Answers the client that sent `request` and none of its siblings, if it can. Gives what is left to be routed. */
export function answerTo(context: Context, origin: Origin, request: Copy, xml: string): Copy[] {
  const answer = serviceCopy(context, request.recipient, request.originator, xml);
  origin.answer?.(request, answer);
  return origin.answer ? [] : [answer];
}
