/** Tokens, and erasing a user: what a backend needs that signs its own users in. */

import * as v from "valibot";
import { type Revocation, revokeAndClose, signOutUser } from "../../../core/connection/revocation.ts";
import { forgetBelongings } from "../../../core/identity/belongings.ts";
import { budgetKey } from "../../../core/identity/budgets.ts";
import { indexListedTokens, issueToken } from "../../../core/identity/tokens.ts";
import { DAY } from "../../../core/limits.ts";
import type { Context } from "../../../core/runtime/context.ts";
import { type Job, untilGone } from "../../../core/runtime/jobs.ts";
import { baseOf } from "../../../core/values/address.ts";
import { field, fields, Identity, optional, Text, wholeNumber } from "../../api/fields.ts";
import { type ApiService, operation, runInRequest } from "../../api/operation.ts";
import { requestKey } from "../../api/repeats.ts";
import { ApexError, refusal } from "../../codec/error.ts";
import type { ApexContext } from "../../relay/service.ts";

/** These tokens are not listed, so each must end by itself. */
const LIFETIME = { usual: DAY, most: 3660 * DAY };
const Time = v.pipe(v.number(), v.integer(), v.description("Epoch milliseconds."));

const describe = operation({
  name: "describeToken",
  http: {
    method: "GET",
    path: "/v1/token",
    summary: "Tell whom the request's token stands for",
    description: "For any token.",
    success: {
      status: 200,
      description: "The token is valid.",
      fields: {
        kind: v.picklist(["endpoint", "node", "peer", "admin"]),
        name: Text,
        id: field(Text, "What revokes it."),
        expiresAt: optional(Time, "Epoch milliseconds. A JWT has none."),
      },
    },
  },
  openTo: "anyone",
  needs: () => [],
  repeats: "harmless",
  async run({ caller }) {
    const { kind, name, tokenId: id, expiresAt } = caller.principal ?? {};
    return { kind, name, id, expiresAt };
  },
});

const issue = operation({
  name: "issueToken",
  input: fields({
    name: field(Text, "An endpoint's whole address, or a WOS node."),
    expiresIn: optional(wholeNumber(1, LIFETIME.most, "milliseconds"), "By default a day."),
  }),
  http: {
    method: "POST",
    path: "/v1/tokens",
    summary: "Issue a token",
    description: "For an admin.",
    success: {
      status: 201,
      description: "The token, which cannot be shown again.",
      fields: { token: Text, id: Text, expiresAt: Time },
    },
  },
  openTo: "admins",
  needs: () => [],
  // A repeat issues a second token. Keeping the first for it would mean storing a secret.
  repeats: "harmless",
  async run({ context: { table, clock, settings } }, { name, expiresIn = LIFETIME.usual }) {
    const { domain } = settings;
    if (!/[@.]/.test(name))
      throw new ApexError(501, `name must be a whole address, such as fred@${domain}, or a WOS node`);
    const now = clock.now();
    const expiresAt = now + expiresIn;
    const kind = name.includes("@") ? "endpoint" : "node";
    return { ...(await issueToken(table, { domain, kind, name, now, expiresAt, apart: true })), expiresAt };
  },
});

const revoke = operation({
  name: "revokeToken",
  input: fields({ id: field(Text, "A token's id, or `oidc:SUBJECT` for all of a subject's JWTs so far.") }),
  http: {
    method: "DELETE",
    path: "/v1/tokens/{id}",
    summary: "Revoke a token and close its sockets",
    description: "For an admin.",
    success: { status: 204, description: "It is revoked, and its sockets are closed." },
  },
  openTo: "admins",
  needs: () => [],
  repeats: "harmless",
  async run({ context }, { id }) {
    const { revoked, closed } = await revokeInTime(context, id);
    // The id is not repeated, as it may be the token itself.
    if (!revoked && closed === 0) throw new ApexError(550, "there is no token with that id");
  },
});

const erase = operation({
  name: "erase",
  input: fields({ address: field(Identity, "A whole address.") }),
  http: {
    method: "DELETE",
    path: "/v1/endpoints/{address}",
    summary: "Erase a user with its subaddresses",
    description: "For an admin. It can be repeated.",
    success: {
      status: 204,
      description:
        "Its tokens, sockets, presence and access entries are gone, and its held data will never be delivered.",
    },
  },
  openTo: "admins",
  needs: (_call, { address }) => [{ to: "act-as", address, doing: "erase" }],
  repeats: "harmless",
  async run({ context }, { address }) {
    const user = baseOf(address);
    if (user !== address)
      throw new ApexError(
        501,
        `${address} is a subaddress. Erase ${user}, which covers all its subaddresses`,
      );
    await runInRequest(context, erasing(context, user), "there is more to erase");
  },
});

async function* erasing(context: ApexContext, user: string): Job<unknown> {
  for (const service of context.services) if (service.erase) yield* service.erase(context, user);
  for (const kind of context.services.flatMap(({ keys = [] }) => keys))
    yield* untilGone(context, { pk: kind(kind.names.erasedUnder(user)).pk });
}

/** Throws 451 rather than outlast the request, as the wait for a socket that has just vanished would. */
function revokeInTime({ table, sockets, clock, workUntil }: Context, id: string): Promise<Revocation> {
  return revokeAndClose(table, sockets, id, {
    now: () => clock.now(),
    async sleep(ms) {
      if (clock.now() >= workUntil)
        throw refusal(
          "unavailable",
          "a socket of the revoked token may still be opening; ask again to go on",
        );
      await clock.sleep(ms);
    },
  });
}

export const usersService: ApiService = {
  name: "users",
  operations: [describe, issue, revoke, erase],
  keys: [budgetKey],

  async *erase(context, user) {
    const { table, clock } = context;
    await signOutUser(table, user, clock.now());
    yield* indexListedTokens(context);
    yield* forgetBelongings(context, user, "token", (id) => revokeInTime(context, id));
    yield* forgetBelongings(context, user, "request", (id) => table.delete(requestKey(id)));
  },
};
