/** Endpoint and domain names (RFC 3340 section 2.2). Safe for browsers. */

import { byteLength, quote } from "./text.ts";

export class AddressError extends Error {
  override readonly name = "AddressError";
}

export interface Address {
  /** `local@domain` with the domain in lower case, so that equal endpoints are equal strings. */
  readonly identity: string;
  readonly local: string;
  /** The local part without its subaddress. */
  readonly name: string;
  readonly subaddress?: string;
  readonly domain: string;
}

const MAX_LOCAL_BYTES = 255;
const MAX_DOMAIN_LENGTH = 255;
const LABEL = /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/i;
const IPV4_LITERAL = /^\[(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})\]$/;
const IPV6_LITERAL = /^\[ipv6:([\da-f:.]+)\]$/i;
/** Control characters, and those that XML cannot carry. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\ufffe\uffff]/u;

/** A host name or an address literal (RFC 2821 section 4.1.2), in lower case. */
export function parseDomain(text: string): string {
  const fault = domainFault(text);
  if (fault) throw new AddressError(`${quote(text)} is not a domain: ${fault}`);
  return text.toLowerCase();
}

function domainFault(text: string): string | undefined {
  if (text === "") return "it is empty";
  if (text.length > MAX_DOMAIN_LENGTH) return `it is longer than ${MAX_DOMAIN_LENGTH} characters`;
  if (text.startsWith("[")) {
    return isLiteral(text) ? undefined : "a literal looks like [10.0.0.1] or [IPv6:2001:db8::1]";
  }
  if (text.split(".").every((label) => LABEL.test(label))) return undefined;
  return "each label must be 1 to 63 ASCII letters, digits or inner hyphens";
}

function isLiteral(text: string): boolean {
  const ipv6 = IPV6_LITERAL.exec(text);
  if (ipv6) return URL.canParse(`ws://[${ipv6[1]}]`);
  const octets = IPV4_LITERAL.exec(text)?.slice(1);
  return octets?.every((octet) => Number(octet) <= 255) ?? false;
}

export function parseAddress(text: string): Address {
  const refusal = (fault: string): AddressError =>
    new AddressError(`${quote(text)} is not an endpoint: ${fault}`);

  const [local = "", host, extraHost] = text.split("@", 3);
  if (host === undefined || extraHost !== undefined) throw refusal("it needs exactly one @");
  if (UNPRINTABLE.test(local)) throw refusal("it has a control character or one that XML cannot carry");
  if (byteLength(local) > MAX_LOCAL_BYTES) {
    throw refusal(`its local part is longer than ${MAX_LOCAL_BYTES} bytes`);
  }

  const [name, subaddress, extraSubaddress] = local.split("/");
  if (!name) throw refusal("its name is empty");
  if (subaddress === "") throw refusal("its subaddress is empty");
  if (extraSubaddress !== undefined) throw refusal("it has more than one /");

  const domain = parseDomain(host);
  return { identity: `${local}@${domain}`, local, name, ...(subaddress && { subaddress }), domain };
}

export function domainOf(identity: string): string {
  return identity.slice(identity.indexOf("@") + 1).toLowerCase();
}

/** The endpoint that `identity` is a subaddress of, or `identity` itself. */
export function baseOf(identity: string): string {
  return identity.replace(/\/[^@]*/, "");
}

/** Whether the name is one of those reserved for APEX services. */
export function isService(identity: string): boolean {
  return identity.startsWith("apex=");
}

/** Whether `host` is `domain` or lies under it. */
export function isWithin(host: string, domain: string): boolean {
  return `.${host}`.toLowerCase().endsWith(`.${domain}`.toLowerCase());
}
