/** The presence service's operations as values (RFC 3343 section 6). */

import { quote } from "../../core/values/text.ts";
import { readTransID } from "./access.ts";
import {
  allowAttributes,
  allowChildren,
  NON_NEGATIVE,
  readBoolean,
  readInteger,
  readMatching,
  readRequired,
  readText,
  requiredChild,
} from "./attributes.ts";
import { ApexError } from "./error.ts";
import { element, escapeText, type XmlElement } from "./xml.ts";

/** The `tupleInfo` of the tuple that the relay keeps, which comes first in every entry. */
export const ONLINE = "urn:apex-wos:online";
export const OFFLINE = "urn:apex-wos:offline";
/** The DTD requires an `availableUntil`, and this one stands for no end. */
export const NO_END = "9999-12-31T23:59:59.000Z";

const URI = /^[a-z][a-z\d+.-]*:\S*$/i;
const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;

export interface Capability {
  /** The URI of the standard that `text` follows. */
  readonly baseline: string;
  readonly text: string;
}

export interface WireTuple {
  readonly destination: string;
  readonly availableUntil: string;
  readonly tupleInfo?: string;
  readonly capabilities?: readonly Capability[];
}

export interface PresenceEntry {
  readonly publisher: string;
  readonly lastUpdate: string;
  readonly publisherInfo?: string;
  readonly tuples: readonly WireTuple[];
}

export interface Follow {
  readonly type: "subscribe" | "watch";
  readonly transID: number;
  readonly publisher: string;
  /** In seconds. Zero is a poll. */
  readonly duration: number;
  /** Not in the RFC: it replaces only an operation with the same transID, and is for the client that sent it. */
  readonly independent: boolean;
}

export interface Publish {
  readonly type: "publish";
  readonly transID: number;
  readonly publisher: string;
  readonly entry: PresenceEntry;
}

export type PresenceOperation = Follow | Publish | { readonly type: "terminate"; readonly transID: number };

export function readPresenceOperation(root: XmlElement): PresenceOperation {
  const { name: type } = root;
  const transID = readTransID(root);
  switch (type) {
    case "subscribe":
    case "watch":
      allowAttributes(root, ["publisher", "duration", "transID", "independent"]);
      allowChildren(root, []);
      return {
        type,
        transID,
        publisher: readRequired(root, "publisher"),
        duration: readInteger(root, "duration", NON_NEGATIVE),
        independent: readBoolean(root, "independent"),
      };
    case "publish": {
      allowAttributes(root, ["publisher", "transID", "timeStamp"]);
      allowChildren(root, ["presence"]);
      readTimestamp(root, "timeStamp");
      const entry = readEntry(requiredChild(root, "presence"));
      return { type, transID, publisher: readRequired(root, "publisher"), entry };
    }
    case "terminate":
      allowAttributes(root, ["transID", "code", "xml:lang"]);
      readText(root);
      return { type, transID };
    default:
      throw new ApexError(
        501,
        `the presence service takes subscribe, watch, publish or terminate, not ${quote(type)}`,
      );
  }
}

/** An entry may come without tuples, since the relay adds its own. */
function readEntry(presence: XmlElement): PresenceEntry {
  allowAttributes(presence, ["publisher", "lastUpdate", "publisherInfo"]);
  allowChildren(presence, ["tuple"]);
  return {
    publisher: readRequired(presence, "publisher"),
    lastUpdate: readTimestamp(presence, "lastUpdate"),
    publisherInfo: readOptionalUri(presence, "publisherInfo"),
    tuples: presence.children.map(readTuple),
  };
}

function readTuple(tuple: XmlElement): WireTuple {
  allowAttributes(tuple, ["destination", "availableUntil", "tupleInfo"]);
  allowChildren(tuple, ["capability"]);
  return {
    destination: readUri(tuple, "destination"),
    availableUntil: readTimestamp(tuple, "availableUntil"),
    tupleInfo: readOptionalUri(tuple, "tupleInfo"),
    capabilities: tuple.children.map((capability) => {
      allowAttributes(capability, ["baseline"]);
      return { baseline: readUri(capability, "baseline"), text: readText(capability) };
    }),
  };
}

function readUri(owner: XmlElement, name: string): string {
  return readMatching(owner, name, URI, "a URI without spaces, such as mailto:fred@example.com");
}

/** The DTD's default is the empty text. */
function readOptionalUri(owner: XmlElement, name: string): string | undefined {
  return owner.attributes[name] ? readUri(owner, name) : undefined;
}

function readTimestamp(owner: XmlElement, name: string): string {
  const text = readRequired(owner, name);
  if (TIMESTAMP.test(text) && !Number.isNaN(Date.parse(text))) return text;
  throw new ApexError(501, `${name} of <${owner.name}> must be an RFC 3339 time, not ${quote(text)}`);
}

export function timestamp(epochMs: number): string {
  return new Date(epochMs).toISOString();
}

export function formatTuples(tuples: readonly WireTuple[]): string {
  const formatCapability = ({ baseline, text }: Capability): string =>
    element("capability", { baseline }, escapeText(text));
  return tuples
    .map(({ capabilities = [], ...attributes }) =>
      element("tuple", attributes, capabilities.map(formatCapability).join("")),
    )
    .join("");
}

export function formatPublish(transID: number, now: number, { tuples, ...entry }: PresenceEntry): string {
  return element(
    "publish",
    { publisher: entry.publisher, transID, timeStamp: timestamp(now) },
    element("presence", entry, formatTuples(tuples)),
  );
}
