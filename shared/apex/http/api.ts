/** The HTTP API: one request, from its token to its route. docs/openapi.json describes it. */

import { metered, rateRefusal } from "../../core/connection/gate.ts";
import { rateOf } from "../../core/identity/budgets.ts";
import { isRevoked } from "../../core/identity/revocation.ts";
import type { Principal } from "../../core/identity/tokens.ts";
import { SECOND } from "../../core/limits.ts";
import type { Ports } from "../../core/ports.ts";
import { type Context, withContext } from "../../core/runtime/context.ts";
import { ApexError, refusal } from "../codec/error.ts";
import { type Call, HttpError, type HttpRequest, type HttpResponse, problemFor } from "./exchange.ts";
import { ROUTES, type Route, routeFor } from "./routes.ts";

export type Identify = (token: string) => Promise<Principal | undefined>;

/** Any page may call, since a request is worth only the token that it carries, and no cookie counts. */
const EVERY_RESPONSE = {
  "access-control-allow-origin": "*",
  "access-control-expose-headers": "retry-after",
  "cache-control": "no-store",
};
const PREFLIGHT: HttpResponse = {
  status: 204,
  headers: {
    "access-control-allow-methods": [...new Set(ROUTES.map(({ method }) => method))].join(", "),
    "access-control-allow-headers": "authorization, content-type, idempotency-key, *",
    "access-control-max-age": "7200",
  },
};
/** A refusal is charged too, so a caller who waited only for the overdraft would be refused again. */
const REFUSAL_CALLS = 2;
const ABORTED = new ApexError(
  451,
  "the relay failed part of the way through; it may or may not have taken effect",
);

export async function handleHttp(
  ports: Ports,
  identify: Identify,
  request: HttpRequest,
): Promise<HttpResponse> {
  let response = request.method === "OPTIONS" ? PREFLIGHT : undefined;
  try {
    if (!response) {
      const { route, parameters } = routeFor(request);
      const call = { ...request, parameters, principal: await principalOf(ports, identify, request) };
      await metered(ports, call.principal, (counted) =>
        withContext(counted, async (context) => {
          admit(context, route, call);
          response = await route.serve(context, call);
        }),
      );
    }
  } catch (error) {
    const problem = problemFor(error);
    if (!problem) ports.log.error("a request failed", { method: request.method, error });
    // What follows an answer has a timer behind it, so its failure does not change the answer.
    response ??= problem;
  }
  const { headers, ...rest } = response ?? (problemFor(ABORTED) as HttpResponse);
  return { ...rest, headers: { ...EVERY_RESPONSE, ...headers } };
}

async function principalOf(
  { table }: Ports,
  identify: Identify,
  { headers }: HttpRequest,
): Promise<Principal> {
  const token = /^Bearer +(\S+) *$/i.exec(headers.authorization ?? "")?.[1];
  const principal = token === undefined ? undefined : await identify(token);
  // An issued token has just been read, and a JWT needs one read to show that it is not signed out.
  if (principal && (principal.signedInAt === undefined || !(await isRevoked(table, principal))))
    return principal;
  const cause = token
    ? "the token is unknown, expired or revoked"
    : "send the header Authorization: Bearer TOKEN";
  throw new HttpError(401, 535, cause, { "www-authenticate": "Bearer" });
}

function admit(context: Context, { admits }: Route, call: Call): void {
  if (!admits.includes(call.principal.kind))
    throw new ApexError(537, `this needs an ${admits.join(" or ")} token`);
  const pastRate = rateRefusal(context, call);
  if (!pastRate) return;
  const ownCostMs = (REFUSAL_CALLS * SECOND) / rateOf(context.settings, call.principal);
  throw refusal("rate-limited", pastRate.text, { retryAfter: Math.ceil(pastRate.retryAfter + ownCostMs) });
}
