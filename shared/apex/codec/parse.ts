/** Payloads to values, by the DTD of RFC 3340 section 9.1. */

import { MAX_PAYLOAD_BYTES, MAX_RECIPIENTS } from "../../core/limits.ts";
import { byteLength, quote } from "../../core/values/text.ts";
import {
  allowAttributes,
  allowChildren,
  childrenNamed,
  NON_NEGATIVE,
  optionalChild,
  POSITIVE,
  readBoolean,
  readCode,
  readDomain,
  readEndpoint,
  readEnum,
  readInteger,
  readMatching,
  readNamespaces,
  readRequired,
  readText,
  requiredChild,
} from "./attributes.ts";
import { ApexError, type ApexReason } from "./error.ts";
import { isMime, parseMime } from "./mime.ts";
import type { Attach, Bind, Data, Operation, Option, Party, Status, Terminate } from "./types.ts";
import { parseXml, type XmlElement } from "./xml.ts";

const NAME_TOKEN = /^[\p{L}\p{M}\p{N}._:-]+$/u;
const ABSOLUTE_URI = /^[A-Za-z][A-Za-z\d+.-]*:\S+$/;

/** Throws an ApexError: 500 if the payload is malformed, 501 if invalid, 554 if past a limit. */
export function parseOperation(payload: string): Operation {
  const { root, ...envelope } = readPayload(payload);
  switch (root.name) {
    case "attach":
      return readAttach(root);
    case "bind":
      return readBind(root);
    case "terminate":
      return readTerminate(root);
    case "data":
      return { ...readData(root), ...envelope };
    default:
      throw new ApexError(
        501,
        `unknown operation ${quote(root.name)}: expected attach, bind, terminate or data`,
      );
  }
}

/** Throws like `parseOperation`, and 501 if the element does not go with the kind. */
export function parseAnswer(kind: "RPY" | "ERR", payload: string): Status {
  const { root } = readPayload(payload);
  const expected = kind === "RPY" ? "ok" : "error";
  if (root.name !== expected) {
    throw new ApexError(501, `${kind} must carry <${expected}>, not ${quote(root.name)}`);
  }
  if (kind === "ERR") {
    allowAttributes(root, ["code", "xml:lang", "reason", "temporary", "retryAfter"]);
    return readStatus(root);
  }
  allowAttributes(root, []);
  allowChildren(root, []);
  return { code: 250, text: "" };
}

/** What an `error` or a service's `reply` says. */
export function readStatus(element: XmlElement): Status {
  const { reason, temporary, retryAfter } = element.attributes;
  return {
    code: readCode(element),
    text: readText(element),
    ...(reason !== undefined && { reason: reason as ApexReason }),
    ...(temporary !== undefined && { temporary: readBoolean(element, "temporary") }),
    ...(retryAfter !== undefined && { retryAfter: readInteger(element, "retryAfter", NON_NEGATIVE) }),
  };
}

function readPayload(payload: string): { root: XmlElement } & Pick<Data, "mime"> {
  const size = byteLength(payload);
  if (size > MAX_PAYLOAD_BYTES) {
    throw new ApexError(554, `a payload may have at most ${MAX_PAYLOAD_BYTES} bytes; this one has ${size}`);
  }
  if (!isMime(payload)) return { root: parseXml(payload) };
  const { before, control, after } = parseMime(payload);
  return { root: parseXml(control), mime: { before, after } };
}

function readAttach(attach: XmlElement): Attach {
  allowAttributes(attach, ["endpoint", "transID"]);
  allowChildren(attach, ["option"]);
  return {
    type: "attach",
    endpoint: readEndpoint(attach, "endpoint"),
    transID: readInteger(attach, "transID", POSITIVE),
    options: childrenNamed(attach, "option").map(withoutIgnored).map(readOption),
  };
}

/** An option in an attach has neither hops nor reports (RFC 3340 section 5). */
function withoutIgnored(option: XmlElement): XmlElement {
  const { targetHop: _hop, transID: _id, ...attributes } = option.attributes;
  return { ...option, attributes };
}

function readBind(bind: XmlElement): Bind {
  allowAttributes(bind, ["relay", "transID"]);
  allowChildren(bind, ["option"]);
  return {
    type: "bind",
    relay: readDomain(bind, "relay"),
    transID: readInteger(bind, "transID", POSITIVE),
    options: readOptions(bind),
  };
}

function readTerminate(terminate: XmlElement): Terminate {
  allowAttributes(terminate, ["transID", "code", "xml:lang"]);
  return {
    type: "terminate",
    transID: readInteger(terminate, "transID", NON_NEGATIVE, 0),
    code: readCode(terminate, 250),
    text: readText(terminate),
  };
}

/** Unlike the DTD, takes the children in any order. `data-content` is the sender's own and is not checked. */
function readData(data: XmlElement): Data {
  allowAttributes(data, ["content"]);
  allowChildren(data, ["originator", "recipient", "option", "data-content"]);
  const recipients = childrenNamed(data, "recipient");
  if (recipients.length === 0) throw new ApexError(501, "<data> needs a child <recipient>");
  if (recipients.length > MAX_RECIPIENTS) {
    throw new ApexError(554, `a datagram may have at most ${MAX_RECIPIENTS} recipients`);
  }
  const inline = optionalChild(data, "data-content");
  return {
    type: "data",
    content: readRequired(data, "content"),
    originator: readParty(requiredChild(data, "originator")),
    recipients: recipients.map(readParty),
    options: readOptions(data),
    ...readNamespaces(data),
    ...(inline && { inline: inline.outer }),
  };
}

function readParty(party: XmlElement): Party {
  allowAttributes(party, ["identity"]);
  allowChildren(party, ["option"]);
  return { identity: readEndpoint(party, "identity"), options: readOptions(party), ...readNamespaces(party) };
}

function readOptions(container: XmlElement): Option[] {
  return childrenNamed(container, "option").map(readOption);
}

function readOption(option: XmlElement): Option {
  allowAttributes(option, ["internal", "external", "targetHop", "mustUnderstand", "transID", "localize"]);
  const { internal, external, transID, localize } = option.attributes;
  // Both default to the empty string, so an empty one counts as absent.
  if (!internal === !external) {
    throw new ApexError(501, "<option> needs exactly one of the attributes internal and external");
  }
  return {
    name: external
      ? readMatching(option, "external", ABSOLUTE_URI, "an absolute URI")
      : readMatching(option, "internal", NAME_TOKEN, "a name token"),
    external: Boolean(external),
    targetHop: readEnum(option, "targetHop", ["this", "final", "all"], "final"),
    mustUnderstand: readBoolean(option, "mustUnderstand"),
    // The DTD requires it, but RFC 3342's own examples leave it out.
    ...(transID !== undefined && { transID: readInteger(option, "transID", POSITIVE) }),
    ...(localize !== undefined && { localize }),
    ...readNamespaces(option),
    content: option.inner,
  };
}
