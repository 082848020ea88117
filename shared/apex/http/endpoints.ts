/** The routes under an endpoint's address. */

import * as v from "valibot";
import { LONGEST_RUN_MS } from "../../core/mailbox/index.ts";
import type { Context } from "../../core/runtime/context.ts";
import { baseOf, domainOf, isService, parseAddress } from "../../core/values/address.ts";
import { ApexError } from "../codec/error.ts";
import { isReaderAddress } from "../codec/reader-address.ts";
import { NOT_NOW } from "../codec/types.ts";
import { pull } from "../handlers/pull.ts";
import { mayActAs } from "../relay/authority.ts";
import { Flag, readBody, Text, wholeNumber } from "./body.ts";
import { eraseUser } from "./erase.ts";
import type { Call, HttpResponse } from "./exchange.ts";

const MOST_AT_ONCE = 200;

const Answer = v.object(
  {
    id: Text,
    code: v.pipe(
      v.number("must be a number"),
      v.check(
        (code) => code === 250 || code === NOT_NOW || (Number.isInteger(code) && code >= 400 && code <= 999),
        "must be 250, 350, or from 400 to 999",
      ),
    ),
    text: v.optional(
      v.pipe(
        Text,
        v.transform((text) => text.slice(0, 1000).replace(/\p{Cs}/gu, "")),
      ),
      "",
    ),
  },
  "is missing",
);

export const PULL_FIELDS = {
  reader: v.pipe(Text, v.regex(/^[\w-]{16,64}$/, "must be 16 to 64 random letters, digits, - or _")),
  lifetime: v.optional(wholeNumber(1, LONGEST_RUN_MS)),
  answers: v.optional(
    v.pipe(v.array(Answer, "must be a list"), v.maxLength(MOST_AT_ONCE, `must have at most ${MOST_AT_ONCE}`)),
  ),
  limit: v.optional(wholeNumber(0, MOST_AT_ONCE, "messages")),
  leave: v.optional(Flag),
};

function endpointIn({ settings: { domain } }: Context, { parameters: { address = "" } }: Call): string {
  const { identity } = parseAddress(address);
  if (domainOf(identity) !== domain)
    throw new ApexError(537, `${identity} is not in this deployment's domain, ${domain}`);
  if (isService(identity)) throw new ApexError(537, `${identity} belongs to the relay's services`);
  return identity;
}

export async function pullFrom(context: Context, call: Call): Promise<HttpResponse> {
  const { address = "" } = call.parameters;
  const endpoint = isReaderAddress(address) ? address : endpointIn(context, call);
  if (!mayActAs(call.principal, endpoint)) throw new ApexError(537, `this token may not read ${endpoint}`);
  return { status: 200, body: await pull(context, call.principal, endpoint, readBody(call, PULL_FIELDS)) };
}

export async function erase(context: Context, call: Call): Promise<HttpResponse> {
  const user = endpointIn(context, call);
  if (baseOf(user) !== user)
    throw new ApexError(
      501,
      `${user} is a subaddress. Erase ${baseOf(user)}, which covers all its subaddresses`,
    );
  await eraseUser(context, user);
  return { status: 204 };
}
