/** Whom the claims of a verified JWT stand for. */

import { SECOND } from "../limits.ts";
import type { Api } from "../ports.ts";
import { digest } from "../values/digest.ts";
import { IdentityError, type Principal, principalName } from "./tokens.ts";

export interface OidcSettings {
  /** The deployment's own domain. */
  readonly domain: string;
  readonly issuer: string;
  readonly audiences: readonly string[];
  /** The claim that names the endpoint or node. An API without one admits no JWT. */
  readonly claims: Readonly<Partial<Record<Api, string>>>;
  readonly jwksUrl?: string;
}

export type Claims = Readonly<Record<string, unknown>>;

/** People often choose these themselves, and the user `fred@example.com` is not the user `fred`. */
const USER_NAME_CLAIM = /username$/;
/** These claims are also matched with a namespace, as in `https://example.com/email`. */
const EMAIL_CLAIM = /(^|[/:])email$/;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** What all JWTs of one subject have for a token id. A digest is safe in keys and access logs. */
export function subjectId(subject: string): string {
  return `oidc-${digest(subject)}`;
}

/** Whether keys fetched from here cannot have been changed on the way. */
export function isSecureUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, hostname } = new URL(text);
  return protocol === "https:" || (protocol === "http:" && LOOPBACK.test(hostname));
}

/** Throws an `IdentityError` or an `AddressError` if the claims give no right to use `api`. */
export function principalFrom(claims: Claims, api: Api, settings: OidcSettings): Principal {
  const { domain, audiences } = settings;
  if (!audiencesOf(claims).some((given) => audiences.some((wanted) => wanted === given))) {
    throw new IdentityError("the token is for another audience");
  }
  const claim = settings.claims[api];
  if (!claim) throw new IdentityError("no claim is configured for this API");
  const value = textOf(claims, claim);
  // Cognito gives some flags as strings.
  if (EMAIL_CLAIM.test(claim) && String(claims[`${claim}_verified`]) !== "true") {
    throw new IdentityError(`${claim}_verified is not true`);
  }
  if (value.includes("/")) throw new IdentityError(`${claim} has a /, which would name another's subaddress`);

  const [kind, joint] = api === "apex" ? (["endpoint", "@"] as const) : (["node", "."] as const);
  const isBare = !value.includes(joint);
  if (!isBare && USER_NAME_CLAIM.test(claim)) throw new IdentityError(`the user name has a "${joint}"`);
  return {
    kind,
    name: principalName({ domain, kind, name: isBare ? value + joint + domain : value }),
    tokenId: subjectId(textOf(claims, "sub")),
    signedInAt: Number(claims.iat) * SECOND,
  };
}

/** Cognito's access tokens name the app client in `client_id`, and have no `aud`. */
function audiencesOf({ aud, token_use, client_id }: Claims): unknown[] {
  return aud === undefined && token_use === "access" ? [client_id] : [aud].flat();
}

function textOf(claims: Claims, name: string): string {
  const value = claims[name];
  if (typeof value !== "string" || value === "") throw new IdentityError(`the token has no text in ${name}`);
  return value;
}
