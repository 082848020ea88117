/** Checks JWTs against an OIDC issuer's published keys. */

import { createRemoteJWKSet, errors, type JWTVerifyGetKey, jwtVerify } from "jose";
import { isSecureUrl, type OidcSettings, principalFrom } from "../core/identity/oidc.ts";
import { IdentityError, type Principal } from "../core/identity/tokens.ts";
import { MINUTE, SECOND } from "../core/limits.ts";
import type { Api, Log } from "../core/ports.ts";
import { AddressError } from "../core/values/address.ts";

/** With an HMAC among them, a public key could be passed off as a shared secret. */
const ALGORITHMS = ["RS", "PS", "ES"]
  .flatMap((family) => [`${family}256`, `${family}384`, `${family}512`])
  .concat("EdDSA", "Ed25519");
const TIMEOUT_MS = 4 * SECOND;
const CLOCK_TOLERANCE_SECONDS = 5;
/** An unknown key id fetches the keys again, but no more often than the cooldown, whoever asks. */
const KEY_CACHE = { cacheMaxAge: 10 * MINUTE, cooldownDuration: 30 * SECOND, timeoutDuration: TIMEOUT_MS };
/** A connection that was kept for the next fetch would have died while the function was frozen. */
const headers = { connection: "close" };

export class OidcVerifier {
  readonly #settings: OidcSettings;
  readonly #log: Log;
  #keys?: JWTVerifyGetKey;

  constructor(settings: OidcSettings, log: Log) {
    this.#settings = settings;
    this.#log = log;
  }

  /**
   * Returns nothing for a bad token. If the issuer cannot be reached this throws, so that an outage is not taken for a
   * bad token.
   */
  async authenticate(token: string, api: Api): Promise<Principal | undefined> {
    try {
      const { payload } = await jwtVerify(token, (...wanted) => this.#keyFor(...wanted), {
        issuer: this.#settings.issuer,
        algorithms: ALGORITHMS,
        requiredClaims: ["exp", "iat", "sub"],
        clockTolerance: CLOCK_TOLERANCE_SECONDS,
      });
      return principalFrom(payload, api, this.#settings);
    } catch (error) {
      const reason = faultOf(error);
      if (reason === undefined) throw error;
      this.#log.info("A JWT was refused", { reason });
      return undefined;
    }
  }

  async #keyFor(...wanted: Parameters<JWTVerifyGetKey>): Promise<Awaited<ReturnType<JWTVerifyGetKey>>> {
    const { issuer, jwksUrl } = this.#settings;
    try {
      this.#keys ??= createRemoteJWKSet(secure(jwksUrl ?? (await discover(issuer))), {
        ...KEY_CACHE,
        headers,
      });
      return await this.#keys(...wanted);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) {
        throw error;
      }
      throw new Error(`The keys of ${issuer} cannot be read: ${error}`, { cause: error });
    }
  }
}

/** OpenID Connect Discovery 1.0, section 4. */
async function discover(issuer: string): Promise<string> {
  const url = secure(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const response = await fetch(url, { headers, redirect: "error", signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`${url} answered with status ${response.status}`);
  const metadata = (await response.json()) as { issuer?: unknown; jwks_uri?: unknown };
  if (metadata.issuer !== issuer) {
    throw new Error(`it calls itself ${metadata.issuer}. Set oidc.issuer to exactly that`);
  }
  return String(metadata.jwks_uri);
}

function secure(url: string): URL {
  if (!isSecureUrl(url)) throw new Error(`${url} is not an https URL`);
  return new URL(url);
}

/** Some of jose's messages quote the token's header, and its errors carry the claims. */
function faultOf(error: unknown): string | undefined {
  if (error instanceof errors.JWTClaimValidationFailed) return `${error.claim}: ${error.reason}`;
  if (error instanceof errors.JOSEError) return error.code;
  return error instanceof IdentityError || error instanceof AddressError ? error.message : undefined;
}
