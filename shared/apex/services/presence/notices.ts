/** Sending subscribers and watchers what the service has for them. None of it is held, and none wants an answer. */

import type { Persistence } from "../../../core/connection/patience.ts";
import { type Member, membersOf, readRecords } from "../../../core/mailbox/index.ts";
import type { Posted } from "../../../core/ports.ts";
import { all } from "../../../core/runtime/context.ts";
import { domainOf } from "../../../core/values/address.ts";
import { groupBy } from "../../../core/values/lists.ts";
import type { Copy } from "../../relay/copy.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import { noticePart, postParts } from "../../relay/post.ts";
import { route } from "../../relay/route.ts";
import { type ApexContext, serviceAddress } from "../../relay/service.ts";
import { serviceCopy } from "../../relay/service-data.ts";
import { type Addressee, isFor } from "./subscriptions.ts";

export const PRESENCE = "presence";

export interface Notice<T extends Addressee> {
  readonly to: T;
  readonly xml: string;
}

/** Those whom a notice did not reach: because they are not attached, or because they could not take it now. */
export type Missed<T> = Record<Exclude<Posted, "sent">, T[]>;

/** For each addressee of this domain, the sockets that are attached for it. */
export async function socketsOf(
  { table }: ApexContext,
  addressees: readonly Addressee[],
): Promise<Member[][]> {
  const endpoints = [...new Set(addressees.map(({ subscriber }) => subscriber))];
  const records = await readRecords(table, endpoints.map(mailboxIdOf));
  const members = new Map(records.map((record, index) => [endpoints[index], membersOf(record)]));
  return addressees.map(
    (each) => members.get(each.subscriber)?.filter((member) => isFor(each, member)) ?? [],
  );
}

export async function sendNotices<T extends Addressee>(
  context: ApexContext,
  notices: readonly Notice<T>[],
  persistence: Persistence,
): Promise<Missed<T>> {
  const { domain } = context.settings;
  const letters = notices.map(({ to, xml }) => ({
    to,
    copy: serviceCopy(context, serviceAddress(PRESENCE, domain), to.subscriber, xml),
  }));
  const near = letters.filter(({ to }) => domainOf(to.subscriber) === domain);
  const far = letters.filter(({ to }) => domainOf(to.subscriber) !== domain);
  const [posted = [], forwarded = []] = await all([post(context, near, persistence), forward(context, far)]);

  const results = [...posted, ...forwarded];
  const whose = (result: Posted): T[] =>
    [...near, ...far].flatMap(({ to }, at) => (results[at] === result ? [to] : []));
  return { gone: whose("gone"), busy: whose("busy") };
}

interface Letter {
  readonly to: Addressee;
  readonly copy: Copy;
}

/** Sockets are served side by side. A post that fails counts as busy, so that it stops no other. */
async function post(
  context: ApexContext,
  letters: readonly Letter[],
  persistence: Persistence,
): Promise<Posted[]> {
  const sockets = await socketsOf(
    context,
    letters.map(({ to }) => to),
  );
  const posts = letters.flatMap(({ copy }, at) => (sockets[at] ?? []).map((socket) => ({ socket, copy })));
  const results = new Map<string, Posted>();
  await all(
    [...groupBy(posts, ({ socket }) => socket.connection)].map(async ([connection, own]) => {
      const parts = own.map(({ copy }) => noticePart(connection, copy.id, copy.payload));
      const { result } = await postParts(context, own[0].socket, parts, persistence).catch((error) => {
        context.log.warn("a presence notice could not be posted", { error });
        return { result: "busy" } as const;
      });
      results.set(connection, result);
    }),
  );
  return sockets.map((own) => {
    const each = own.map(({ connection }) => results.get(connection));
    return each.includes("busy") ? "busy" : each.includes("sent") ? "sent" : "gone";
  });
}

async function forward(context: ApexContext, letters: readonly Letter[]): Promise<Posted[]> {
  const copies = letters.map(({ copy }) => copy);
  const placements = await route(context, copies);
  return copies.map((copy) => (placements.get(copy)?.is === "refused" ? "busy" : "sent"));
}
