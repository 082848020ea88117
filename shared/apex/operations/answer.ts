/** An application's RPY or ERR to what the relay sent it (RFC 3340 section 4.4.4.2). */

import { noteHeard } from "../../core/connection/liveness.ts";
import type { Session } from "../../core/connection/session.ts";
import {
  type Answerer,
  type MailboxRecord,
  mailboxKey,
  mayAnswer,
  membersOf,
  recordAnswers,
  recordFrom,
} from "../../core/mailbox/index.ts";
import { all, type Context } from "../../core/runtime/context.ts";
import { groupBy } from "../../core/values/lists.ts";
import { quote } from "../../core/values/text.ts";
import { NOT_NOW, type Status } from "../codec/types.ts";
import { type DeliveryId, parseDeliveryId, readEntryId, socketTag } from "../relay/delivery-id.ts";
import { endpointMailbox, mailboxIdOf } from "../relay/endpoints.ts";
import { isLastToGiveUp, type Outcome, outcomeKey } from "../relay/reports/outcomes.ts";
import { conclude } from "../relay/reports/reporting.ts";
import type { ApexContext } from "../relay/service.ts";
import { decide, type Right } from "../rights/decide.ts";

export interface Answer {
  readonly id: string;
  readonly status: Status;
}

/** An answer to a delivery for which something is stored. */
interface StoredAnswer extends Answer {
  readonly delivery: Exclude<DeliveryId, { kind: "plain" }>;
}

const NOT_HANDLED: Status = { code: 550, text: "the recipient could not handle it, and it was not held" };

/** What is known of whose a delivery is: that it was made to this connection, or whose mailbox it came from. */
type Ownership = Pick<Extract<Right, { to: "answer" }>, "isOwn" | "owner">;

/** The refusal of an answer to another's delivery, if it is that. */
function faultsOf({ settings }: Context, session: Session, { id }: Answer, ownership: Ownership): Status[] {
  const refused = decide(settings, session, { to: "answer", delivery: id, ...ownership });
  return refused ? [refused] : [];
}

/**
 * A mailbox of which nothing is stored names no owner. Unless it is the answerer's own, the answer is refused as it would
 * be otherwise, or a stranger could tell by the refusal whether its owner is there.
 */
function ownedBy(owner: string | undefined, mailbox: string, { principal }: Session): Ownership {
  return { owner, isOwn: mailbox === mailboxIdOf(principal.name) };
}

/** Gives what was wrong with any of them. A late or repeated answer to one's own delivery is no fault. */
export async function answer(
  context: ApexContext,
  session: Session,
  answers: readonly Answer[],
): Promise<Status[]> {
  const faults: Status[] = [];
  const stored: StoredAnswer[] = [];
  const socket = socketTag(session.connection);
  for (const each of answers) {
    const delivery = parseDeliveryId(each.id);
    if (delivery) context.log.debug("answered", { ids: [copyOf(delivery)], code: each.status.code });
    if (delivery?.kind === "plain" && delivery.signOfLife) noteAlive(context, session);
    if (!delivery) faults.push({ code: 550, text: `${quote(each.id)} is not the id of a delivery` });
    else if (delivery.kind !== "plain") stored.push({ ...each, delivery });
    else faults.push(...faultsOf(context, session, each, { isOwn: delivery.socket === socket }));
  }
  const byMailbox = groupBy(stored, ({ delivery }) => delivery.mailbox);
  const foreign = await all([...byMailbox].map(([id, own]) => answerIn(context, id, session, own)));
  faults.push(...foreign.flat());
  const putOff = stored.filter(({ status }) => status.code === NOT_NOW).length;
  context.metrics.count("Delivered", Math.max(0, stored.length - foreign.flat().length - putOff));
  return faults;
}

/** A shared tab that answers keeps its place when its group is full. */
function noteAlive(context: Context, { connection }: Session): void {
  context.later.add(() => noteHeard(context, connection));
}

function copyOf(delivery: DeliveryId): string {
  return delivery.kind === "held" ? readEntryId(delivery.entry).copy : delivery.copy;
}

function isWatched({ delivery }: StoredAnswer): boolean {
  return delivery.kind === "watched" || readEntryId(delivery.entry).watched;
}

function answererOf({ connection, principal }: Session): Answerer {
  return { connection, identity: principal.kind === "endpoint" ? principal.name : undefined };
}

/** Gives a refusal for each of `answers` that belongs to someone else. */
async function answerIn(
  context: ApexContext,
  id: string,
  session: Session,
  answers: readonly StoredAnswer[],
): Promise<Status[]> {
  const mailbox = endpointMailbox(context, id);
  // Outcomes first: an entry stays in the mailbox until its report is safe, and so comes again if we die.
  const { ours, foreign } = await concludeOutcomes(context, id, session, answers.filter(isWatched));
  const held = answers.flatMap((each) =>
    each.delivery.kind === "held" && (!isWatched(each) || ours.has(each)) ? { each, ...each.delivery } : [],
  );
  for (const same of groupBy(held, ({ each, lane }) => `${lane} ${each.status.code === NOT_NOW}`).values()) {
    const [{ each, lane }] = same;
    const verdict = each.status.code === NOT_NOW ? "deferred" : "done";
    const entries = same.map(({ entry }) => entry);
    const record = await recordAnswers({ ...mailbox, lane }, answererOf(session), entries, verdict);
    if (membersOf(record).length > 1) noteAlive(context, session);
    const ownership = ownedBy(record.name, id, session);
    foreign.push(...same.flatMap((one) => faultsOf(context, session, one.each, ownership)));
  }
  return foreign;
}

function wasSentTo(
  session: Session,
  { delivery }: StoredAnswer,
  record: MailboxRecord,
  outcome?: Outcome,
): boolean {
  const { connection } = session;
  if (delivery.kind === "watched")
    return outcome?.connection === connection || Boolean(outcome?.connections?.has(connection));
  // In a group it may no longer be out because a sibling has put it off, which an acknowledgement overrules.
  const isOpen = record[delivery.lane].out.has(delivery.entry) || record.sharers !== undefined;
  return isOpen && mayAnswer(record, answererOf(session));
}

async function concludeOutcomes(
  context: ApexContext,
  mailbox: string,
  session: Session,
  answers: readonly StoredAnswer[],
): Promise<{ ours: Set<StoredAnswer>; foreign: Status[] }> {
  const ours = new Set<StoredAnswer>();
  const foreign: Status[] = [];
  if (answers.length === 0) return { ours, foreign };
  const keys = answers.map(({ delivery }) => outcomeKey({ mailbox, copy: copyOf(delivery) }));
  const [item, ...outcomes] = await context.table.getMany<Outcome>([mailboxKey(mailbox), ...keys]);
  const record = recordFrom(item ?? mailboxKey(mailbox));
  if (membersOf(record).length > 1) noteAlive(context, session);
  await all(
    answers.map(async (each, index) => {
      const outcome = outcomes[index];
      if (!wasSentTo(session, each, record, outcome)) {
        foreign.push(
          ...faultsOf(
            context,
            session,
            each,
            ownedBy(outcome?.asks.recipient ?? record.name, mailbox, session),
          ),
        );
        return;
      }
      ours.add(each);
      // "Not now" leaves the outcome of held data open. Other data does not come again.
      if (outcome && each.status.code !== NOT_NOW) await conclude(context, outcome, each.status);
      else if (outcome && !outcome.asks.held && (await isLastToGiveUp(context, outcome, session.connection)))
        await conclude(context, outcome, NOT_HANDLED);
    }),
  );
  return { ours, foreign };
}
