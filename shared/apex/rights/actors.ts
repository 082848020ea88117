/** Actors with wildcards, and how well one matches an endpoint (RFC 3341 sections 3 and 3.1). No I/O. */

import { AddressError, isWithin, parseAddress, parseDomain } from "../../core/values/address.ts";
import { quote } from "../../core/values/text.ts";

interface Side {
  /** The whole text, or the literal part that stands beside the wildcard. */
  readonly literal: string;
  readonly wild: boolean;
}

interface Actor {
  readonly local: Side;
  readonly domain: Side;
}

/** A literal, in which `*` and `\` are escaped, and perhaps a wildcard after it. */
const LOCAL = /^((?:[^\\*]|\\[\\*])*)(\*?)$/;

function parseActor(text: string): Actor {
  const at = text.lastIndexOf("@");
  const [, escaped, star] = at < 0 ? [] : (LOCAL.exec(text.slice(0, at)) ?? []);
  const literal = escaped?.replace(/\\(.)/g, "$1");
  const wild = star === "*";
  if (literal === undefined || (wild && literal !== "" && literal !== "apex=" && !literal.endsWith("/"))) {
    throw new AddressError(
      `the actor ${quote(text)} must be LOCAL@DOMAIN, where LOCAL is a name, name/*, apex=* or *, and a literal * or \\ is escaped with \\`,
    );
  }
  // The rest of the local part must be as valid as an endpoint's.
  parseAddress(`${literal}${wild ? "x" : ""}@example.com`);
  const domain = text.slice(at + 1);
  if (domain === "*") return { local: { literal, wild }, domain: { literal: "", wild: true } };
  return {
    local: { literal, wild },
    domain: { literal: parseDomain(domain.replace(/^\*\./, "")), wild: domain.startsWith("*.") },
  };
}

/** The actor with its domain in lower case. Throws an `AddressError` if it is none. */
export function canonicalActor(text: string): string {
  parseActor(text);
  const at = text.lastIndexOf("@");
  return text.slice(0, at) + text.slice(at).toLowerCase();
}

/** Higher is better: an exact match, then the wildcard that covers least. The domain counts first. */
export function matchOf(actorText: string, endpoint: string): number | undefined {
  const { local, domain } = parseActor(actorText);
  const address = parseAddress(endpoint);
  const localMatches = local.wild
    ? address.local.startsWith(local.literal) &&
      address.local !== local.literal &&
      (local.literal !== "" || !address.local.startsWith("apex="))
    : address.local === local.literal;
  const domainMatches = domain.wild
    ? domain.literal === "" || isWithin(address.domain, domain.literal)
    : address.domain === domain.literal;
  const exactness = ({ literal, wild }: Side): number => (wild ? literal.length : 999);
  return localMatches && domainMatches ? exactness(domain) * 1000 + exactness(local) : undefined;
}

/** The one user whom the actor names, as such or by subaddresses. A pattern for many users names none. */
export function userNamedBy(actorText: string): string | undefined {
  const { local, domain } = parseActor(actorText);
  const [name = ""] = local.literal.split("/");
  if (domain.wild || name === "" || name.startsWith("apex=")) return undefined;
  return `${name}@${domain.literal}`;
}
