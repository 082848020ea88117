/** Bringing an endpoint's entry up to date with its attachments, or with what has been published. */

import { OVER_AFTER_MS } from "../../../core/limits.ts";
import type { Member } from "../../../core/mailbox/index.ts";
import { AGAIN, all, retryOnConflict } from "../../../core/runtime/context.ts";
import { AT_ONCE } from "../../../core/runtime/deadlines.ts";
import { baseOf } from "../../../core/values/address.ts";
import { ApexError } from "../../codec/error.ts";
import { mailboxIdOf } from "../../relay/endpoints.ts";
import type { ApexContext } from "../../relay/service.ts";
import { announce } from "./announce.ts";
import { lookForAttachment, noteAttached } from "./attachments.ts";
import { armCheck, type PresenceRecord, presenceKey, readPresence, subjectOf } from "./record.ts";
import { isUpToDate, type Publication, stepAlone, stepForSubscribers } from "./state.ts";
import { hasSubscribers } from "./subscriptions.ts";

export interface Proposal {
  readonly publication: Publication;
  /** The `lastUpdate` that the entry must still have. */
  readonly replaces: number;
}

/** Gives the record with its entry as it should now be shown. Subscribers are told of a change afterwards. */
export function refresh(
  context: ApexContext,
  known: PresenceRecord,
  proposal?: Proposal,
): Promise<PresenceRecord> {
  const { table, clock, later } = context;
  const subject = subjectOf(known);
  const publication = proposal?.publication;

  return retryOnConflict<PresenceRecord>(context, "the presence entry", async (attempt) => {
    const record = attempt === 0 ? known : await readPresence(table, subject);
    if (publication && record.publishedBy === publication.publishedBy) return record;
    if (proposal && proposal.replaces !== (record.lastUpdate ?? 0))
      throw new ApexError(555, "lastUpdate is not the entry's own; subscribe with a duration of 0 to get it");

    let asked: Promise<boolean> | undefined;
    const isFollowed = async (): Promise<boolean> => {
      if (record.subscribed) asked ??= hasSubscribers(context, subject);
      return asked ?? false;
    };
    // Subscribers must not see a reconnection whose `$disconnect` is merely still on its way.
    const sighting = await lookForAttachment(
      context,
      record,
      async () => Boolean(record.online) && isFollowed(),
    );
    if (isUpToDate(record, { ...sighting, publication, now: clock.now() })) return record;

    const step = (await isFollowed()) ? stepForSubscribers : stepAlone;
    const { transition, checkAt, announces } = step(record, { ...sighting, publication, now: clock.now() });
    if (checkAt !== undefined) await armCheck(context, subject, checkAt);
    const after = await table.update<PresenceRecord>(
      presenceKey(subject),
      transition.change,
      transition.when,
    );
    if (after && announces) later.add(() => announce(context, after));
    return after ?? AGAIN;
  });
}

/** Brings an entry up to date for its subscribers. If time runs out, a timer goes on with it. */
export async function check(context: ApexContext, subject: string): Promise<void> {
  const record = await readPresence(context.table, subject);
  if (!record.subscribed) return;
  await refresh(context, record).catch((error) => {
    if (!(error instanceof ApexError)) throw error;
    return armCheck(context, subject, AT_ONCE);
  });
}

/** Notes an attachment. If that is news to subscribers they hear after the `ok`, or else from a timer. */
export async function arrive(
  context: ApexContext,
  endpoint: string,
  member: Pick<Member, "connection" | "epoch">,
): Promise<void> {
  const within = baseOf(endpoint) === endpoint ? undefined : mailboxIdOf(baseOf(endpoint));
  const records = await noteAttached(context, { endpoint, subject: mailboxIdOf(endpoint), within }, member);
  const awaited = records.filter(({ subscribed, online }) => subscribed && !online).map(subjectOf);
  await all(
    awaited.map(async (subject) => {
      context.later.add(() => check(context, subject));
      if (await hasSubscribers(context, subject))
        await armCheck(context, subject, context.clock.now() + OVER_AFTER_MS);
    }),
  );
}
