/** Faults to plant in the real code, each of which the checks must catch. They show that the checks can fail. */

import type { Mutation } from "./load.ts";
import { PRESENCE_FAULTS } from "./planted-presence.ts";
import { RIGHTS_FAULTS } from "./planted-rights.ts";
import { TOPIC_FAULTS } from "./planted-topics.ts";
import type { Subject } from "./subjects.ts";
import type { Guarantee } from "./world/world.ts";

export interface PlantedFault extends Mutation {
  readonly name: string;
  /** The guarantee that it breaks. */
  readonly guarantee: Guarantee;
  /** What the report must say, if not every breach of that guarantee will do. */
  readonly symptom?: RegExp;
  /** What a seed must be about to meet it. */
  readonly subjects: readonly Subject[];
}

function fault(name: string, guarantee: Guarantee, file: string, right: string, wrong: string): PlantedFault {
  const apply = (source: string): string => {
    if (!source.includes(right)) throw new Error(`"${name}" cannot be planted: ${file} has no \`${right}\``);
    return source.replace(right, wrong);
  };
  return { name, guarantee, subjects: ["apex", "wos"], file: `shared/${file}`, apply };
}

export const PLANTED_FAULTS: readonly PlantedFault[] = [
  ...[...TOPIC_FAULTS, ...RIGHTS_FAULTS].map(
    ({ name, guarantee, symptom, edit }): PlantedFault => ({
      ...fault(name, guarantee, ...edit),
      symptom,
      subjects: ["topics"],
    }),
  ),
  ...PRESENCE_FAULTS.map(
    ([name, ...edit]): PlantedFault => ({ ...fault(name, 9, ...edit), subjects: ["presence"] }),
  ),
  fault(
    "only two tabs are posted to",
    1,
    "apex/relay/siblings.ts",
    "membersOf(record);",
    "membersOf(record).slice(0, 2);",
  ),
  fault(
    "no answer is kept for a tab that is away",
    3,
    "apex/relay/siblings.ts",
    "&& hasHadSiblings(record)",
    "&& false",
  ),
  fault(
    "a function that did not start is never launched again",
    1,
    "core/mailbox/reading/launch.ts",
    "if (last && now < last.notBefore) return last.notBefore;",
    "if (last) return Infinity;",
  ),
  fault(
    "what a function leaves unfinished is acknowledged",
    1,
    "../client/backend/reading.ts",
    "this.#answers.set(delivery, { code: NOT_NOW,",
    "this.#answers.set(delivery, { code: 250,",
  ),
  fault(
    "ok before the store",
    1,
    "core/mailbox/writing/hold.ts",
    "await context.queues.send(",
    "((...call) => context.later.add(() => context.queues.send(...call)))(",
  ),
  {
    ...fault(
      "an inline entry is replaced before it has been answered",
      1,
      "core/mailbox/inline.ts",
      "return out.size + deferred.size === 0 && (!inline || done.has(inline.entry.id));",
      "return out.size + deferred.size <= (inline ? 1 : 0);",
    ),
    subjects: ["apex"],
  },
  fault(
    "an inline entry is not sent again",
    1,
    "core/mailbox/storage/backlog.ts",
    "this.#inline ? [this.#inline] : []",
    "[]",
  ),
  {
    ...fault(
      "any repeat is taken for a repeat of the inline entry",
      1,
      "core/mailbox/writing/hold.ts",
      "inline.entry.id === whole.entries[0]?.id",
      "whole.retry",
    ),
    subjects: ["apex"],
  },
  fault(
    "nothing is moved out of SQS before its 14 days",
    1,
    "core/mailbox/state.ts",
    "SHELVE_AFTER_MS = 12 * DAY",
    "SHELVE_AFTER_MS = 15 * DAY",
  ),
  fault(
    "only the first page of the shelf is read",
    2,
    "core/mailbox/storage/backlog.ts",
    "this.#isShelfRead = after === undefined",
    "this.#isShelfRead = true",
  ),
  fault(
    "data with a deadline is dropped early",
    2,
    "core/mailbox/state.ts",
    "isPastDeadline = expiresAt <= ",
    "isPastDeadline = expiresAt <= 60_000 + ",
  ),
  fault("replies wait behind the backlog", 1, "apex/relay/copy.ts", "terms.isReply ||", ""),
  fault(
    "a flow that a peer has put off is overtaken by its own later data",
    2,
    "core/mesh/peer-session.ts",
    "new Set(waiting?.keys())",
    "new Set()",
  ),
  fault(
    "what a WOS server leaves stays in its queue",
    1,
    "wos/queues/succession.ts",
    "if (!successor) return false;",
    "return false;",
  ),
  fault(
    "new data goes straight to a reader who is behind",
    2,
    "apex/relay/deliver.ts",
    "|| !main.behind",
    "|| true",
  ),
  fault(
    "the deadline is not stored with held data",
    2,
    "apex/relay/deliver.ts",
    "expiresAt: copy.expiresAt",
    "expiresAt: undefined",
  ),
  fault(
    "an outcome is closed before its report is stored",
    3,
    "apex/relay/reports/outcomes.ts",
    "!outcome.asks.held && closing(settledAt)",
    "closing(settledAt)",
  ),
  fault(
    "no epoch check when a reader leaves",
    4,
    "core/mailbox/state.ts",
    'together(NOTED, { change: { set }, when: [is("epoch", epoch)] })',
    'together(NOTED, { change: { set }, when: [["epoch", "present"]] })',
  ),
  fault(
    "an idle mailbox keeps its queue",
    5,
    "core/mailbox/upkeep/retirement.ts",
    "await queues.destroy(",
    "void (",
  ),
  fault(
    "a message is set aside at its first failure",
    6,
    "core/mailbox/storage/parked.ts",
    "failures === 0 ?",
    "true ?",
  ),
];
