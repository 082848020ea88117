/** The report service's one message (RFC 3340 section 9.2). */

import { quote } from "../../core/values/text.ts";
import {
  allowAttributes,
  allowChildren,
  POSITIVE,
  readCode,
  readEndpoint,
  readInteger,
  readText,
  requiredChild,
} from "./attributes.ts";
import { ApexError } from "./error.ts";
import type { StatusResponse } from "./types.ts";
import { element, escapeDiagnostic, type XmlElement } from "./xml.ts";

export function formatStatusResponse({ transID, destinations }: StatusResponse): string {
  const children = destinations.map(({ identity, code, text }) =>
    element("destination", { identity }, element("reply", { code, transID }, escapeDiagnostic(text))),
  );
  return element("statusResponse", { transID }, children.join(""));
}

export function readStatusResponse(response: XmlElement): StatusResponse {
  if (response.name !== "statusResponse") {
    throw new ApexError(501, `expected <statusResponse>, not ${quote(response.name)}`);
  }
  allowAttributes(response, ["transID"]);
  allowChildren(response, ["destination"]);
  if (response.children.length === 0)
    throw new ApexError(501, "<statusResponse> needs a child <destination>");
  return {
    transID: readInteger(response, "transID", POSITIVE),
    destinations: response.children.map(readDestination),
  };
}

function readDestination(destination: XmlElement): StatusResponse["destinations"][number] {
  allowAttributes(destination, ["identity"]);
  allowChildren(destination, ["reply"]);
  const reply = requiredChild(destination, "reply");
  // The DTD requires transID here too, but it only repeats the response's and the RFC's examples omit it.
  allowAttributes(reply, ["code", "transID", "xml:lang"]);
  return { identity: readEndpoint(destination, "identity"), code: readCode(reply), text: readText(reply) };
}
