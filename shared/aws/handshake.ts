/** Finds out whom a token stands for. The authorizer does this, and so does `$connect` where no authorizer has run. */

import { authenticate, type Entrance, type Principal } from "../core/identity/tokens.ts";
import type { Api, Log } from "../core/ports.ts";
import type { Table } from "../core/table.ts";
import type { Environment } from "./environment.ts";
import { type Handshake, tokenOf } from "./gateway-events.ts";
import type { OidcVerifier } from "./oidc-verifier.ts";

export type Identify = (handshake: Handshake) => Promise<Principal | undefined>;

export function identifier(env: Environment, api: Api, table: Table, log: Log): Identify {
  const identify = tokenIdentifier(env, api, table, log);
  return (handshake) => identify(tokenOf(handshake) ?? "");
}

export function tokenIdentifier(
  env: Environment,
  api: Entrance,
  table: Table,
  log: Log,
): (token: string) => Promise<Principal | undefined> {
  let verifier: Promise<OidcVerifier> | undefined;
  return async (token) => {
    const { OIDC } = env;
    if (!token.includes(".")) return authenticate(table, { token, api, now: Date.now() });
    if (!OIDC) return undefined;
    // The verifier is loaded on first use, so that a session function behind an authorizer never spends time on it.
    verifier ??= import("./oidc-verifier.ts").then(
      ({ OidcVerifier }) => new OidcVerifier(JSON.parse(OIDC), log),
    );
    const oidc = await verifier;
    if (api !== "http") return oidc.authenticate(token, api);
    return (await oidc.authenticate(token, "apex")) ?? oidc.authenticate(token, "wos");
  };
}
