/** The service at `apex=access` (RFC 3341 section 4). */

import { forgetBelongings } from "../../../core/identity/belongings.ts";
import { AGAIN, retryOnConflict } from "../../../core/runtime/context.ts";
import { parseAddress } from "../../../core/values/address.ts";
import { addressOr } from "../../api/fields.ts";
import { type ApiOperation, type ApiService, operation } from "../../api/operation.ts";
import {
  type AccessEntry,
  type AccessOperation,
  formatAccessOperation,
  readAccessOperation,
} from "../../codec/access.ts";
import { ApexError } from "../../codec/error.ts";
import { element } from "../../codec/xml.ts";
import { route } from "../../relay/route.ts";
import { type ApexContext, serviceAddress, serviceAt } from "../../relay/service.ts";
import { serviceCopy } from "../../relay/service-data.ts";
import { canonicalActor } from "../../rights/actors.ts";
import { may, toTake } from "../../rights/decide.ts";
import { accessKey, type EntriesScope, readGuardedEndpoint } from "../../rights/entries.ts";
import type { Guarded } from "../../rights/guarded.ts";
import { checkActions, setEntry } from "./change.ts";

type Request<Type> = Extract<AccessOperation, { type: Type }>;

/** Steps 1 and 2, which the three operations share. A service has its own say in the entries of its addresses. */
async function readOwner(context: ApexContext, owner: string, actor: string | undefined): Promise<Guarded> {
  const { identity, domain } = addressOr(550, () => parseAddress(owner));
  if (domain !== context.settings.domain)
    throw new ApexError(553, `${identity} is not in ${context.settings.domain}`);
  const keeper = serviceAt(context, identity)?.entries;
  return keeper
    ? keeper.read(context, identity, actor)
    : (await readGuardedEndpoint(context.table, identity)).guarded;
}

/** What the three operations have in common, with step 3. */
function onEntries<Type extends AccessOperation["type"]>(
  type: Type,
): Pick<ApiOperation<Request<Type>, Guarded>, "name" | "input" | "read" | "needs"> {
  return {
    name: `access:${type}`,
    input: (root) => readAccessOperation(root) as Request<Type>,
    read: ({ context, caller }, { owner }) => readOwner(context, owner, caller.address),
    needs: (_call, _request, guarded) => [toTake(`access:${type}`, guarded)],
  };
}

function asSet(entry: AccessEntry, transID: number): string {
  return formatAccessOperation({ ...entry, type: "set", transID });
}

/** Section 4.2. */
const query = operation({
  ...onEntries("query"),
  repeats: "harmless",
  async run({ context }, request, guarded) {
    checkActions(request.actions);
    const address = addressOr(501, () => parseAddress(request.actor)).identity;
    // What a topic allows depends on whether the actor is its member.
    const toActor = guarded.kind === "topic" ? await readOwner(context, guarded.address, address) : guarded;
    return request.actions.every((action) => may(context.settings, { address }, toTake(action, toActor)));
  },
  socket: {
    element: "query",
    answer: (isAllowed, { transID }) => element(isAllowed ? "allow" : "deny", { transID }),
  },
});

/** Section 4.3. */
const get = operation({
  ...onEntries("get"),
  repeats: "harmless",
  async run(_call, request, { address: owner, rules }): Promise<AccessEntry> {
    const actor = addressOr(501, () => canonicalActor(request.actor));
    const rule = rules.find((each) => each.actor === actor);
    if (!rule) throw new ApexError(551, `${owner} has no entry for that actor`);
    return { owner, ...rule };
  },
  socket: { element: "get", answer: (entry, { transID }) => asSet(entry, transID) },
});

/** Section 4.4. */
const set = operation({
  ...onEntries("set"),
  socket: { element: "set" },
  repeats: "once",
  async run({ context }, request, guarded) {
    const { table, clock, settings } = context;
    const { address: owner } = guarded;
    const wanted = { ...request, owner, actor: addressOr(501, () => canonicalActor(request.actor)) };
    const changedBy = context.randomId();
    const write = (scope?: EntriesScope): Promise<AccessEntry> =>
      retryOnConflict<AccessEntry>(
        context,
        "the access entries",
        async () => (await setEntry(table, wanted, { now: clock.now(), changedBy, scope })) ?? AGAIN,
      );
    const keeper = serviceAt(context, owner);
    const entry = await (keeper?.entries?.change(context, guarded, write) ?? write());
    if (keeper) return;
    const notice = serviceCopy(
      context,
      serviceAddress("access", settings.domain),
      owner,
      asSet(entry, request.transID),
    );
    context.later.add(() => route(context, [notice]));
  },
});

export const accessService: ApiService = {
  name: "access",
  operations: [query, get, set],

  async *erase(context, user) {
    await context.table.delete(accessKey(user));
    yield* forgetBelongings(context, user, "access", (name) => context.table.delete(accessKey(name)));
  },
};
