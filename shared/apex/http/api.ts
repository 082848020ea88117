/** The HTTP door: it authenticates a request, decodes it, has its operation performed, and encodes the result. */

import { metered, rateRefusal } from "../../core/connection/gate.ts";
import { isRevoked } from "../../core/connection/revocation.ts";
import { rateOf } from "../../core/identity/budgets.ts";
import type { Principal } from "../../core/identity/tokens.ts";
import { SECOND } from "../../core/limits.ts";
import type { Ports } from "../../core/ports.ts";
import { type Context, withContext } from "../../core/runtime/context.ts";
import type { Call } from "../api/operation.ts";
import { admitCaller, perform } from "../api/perform.ts";
import { ApexError, refusal } from "../codec/error.ts";
import type { ApexContext } from "../relay/service.ts";
import { apexContext } from "../services/index.ts";
import { HttpError, type HttpRequest, type HttpResponse, problemFor } from "./exchange.ts";
import { inputFor, ROUTES, type Route, routeFor } from "./routes.ts";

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
const MAX_KEY_LENGTH = 255;
/** Lambda's response may have 6 MiB, and is JSON with JSON inside it. */
const ANSWER_BYTES = 1024 * 1024;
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
      const route = routeFor(request);
      const principal = await principalOf(ports, identify, request);
      const work = (counted: Ports): Promise<void> =>
        withContext(counted, async (context) => {
          response = await respond(apexContext(context), principal, route, request);
        });
      await (isFree(principal, route) ? work(ports) : metered(ports, principal, work));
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

async function respond(
  context: ApexContext,
  principal: Principal,
  route: Route,
  request: HttpRequest,
): Promise<HttpResponse> {
  const { operation, success } = route;
  const caller = { principal, address: principal.kind === "endpoint" ? principal.name : undefined };
  const call: Call = { context, caller, answerBytes: ANSWER_BYTES };
  admitCaller(operation, call);
  if (!isFree(principal, route)) requireRate(context, principal);
  const key = operation.repeats === "once" ? idempotencyKeyOf(request) : undefined;
  const { result } = await perform(operation, { ...call, key }, inputFor(route, request));
  return { status: success.status, body: success.fields && (route.body?.(result) ?? result) };
}

/** A function serves all users, so one of them must not be able to use up its rate. */
function isFree({ isFunction }: Principal, { operation }: Route): boolean {
  return Boolean(isFunction && operation.isFreeForFunctions);
}

function requireRate(context: Context, principal: Principal): void {
  const pastRate = rateRefusal(context, { principal });
  if (!pastRate) return;
  const ownCostMs = (REFUSAL_CALLS * SECOND) / rateOf(context.settings, principal);
  throw refusal("rate-limited", pastRate.text, { retryAfter: Math.ceil(pastRate.retryAfter + ownCostMs) });
}

function idempotencyKeyOf({ headers }: HttpRequest): string | undefined {
  const key = headers["idempotency-key"]?.trim().replace(/^"(.*)"$/, "$1");
  if (key === undefined || (key !== "" && key.length <= MAX_KEY_LENGTH)) return key;
  throw new ApexError(501, `Idempotency-Key must have 1 to ${MAX_KEY_LENGTH} characters`);
}
