/** Faults to plant in topics. Several promises share a guarantee's number, so each names what must be reported. */

import type { Guarantee } from "./world/world.ts";

export interface TopicFault {
  readonly name: string;
  readonly guarantee: Guarantee;
  readonly symptom: RegExp;
  /** Its file under `shared/`, the right text and the wrong one. */
  readonly edit: readonly [file: string, right: string, wrong: string];
}

const SERVICE = "apex/services/pubsub";
const FEED = "../client/apex/feed.ts";

export const TOPIC_FAULTS: readonly TopicFault[] = [
  {
    name: "a bundle is written over its rival",
    guarantee: 7,
    symptom: /was stored behind/,
    edit: [`${SERVICE}/log.ts`, 'table.put(block, [["pk", "absent"]])', "table.put(block)"],
  },
  {
    name: "a repeated publish is not looked for in the log",
    guarantee: 7,
    symptom: /was stored twice/,
    edit: [`${SERVICE}/publish.ts`, "if (repeats.length === 0) return;", "return;"],
  },
  {
    name: "a feed passes over a gap",
    guarantee: 7,
    symptom: /has expired before it had|went from position/,
    edit: [FEED, "if (position > Math.max(reached, expired) + 1) break;", ""],
  },
  {
    name: "a feed is not told of expired history",
    guarantee: 7,
    symptom: /went from position|position \d+ does not come/,
    edit: [FEED, "if (item) this.#tell(item);", "if (item) continue;"],
  },
  {
    name: "a feed goes on in the next topic of the name",
    guarantee: 7,
    symptom: /went on in a new topic|at position|went from position/,
    edit: [`${SERVICE}/topic.ts`, "quoted !== incarnation", "false"],
  },
  {
    name: "a removed member's feeds are left to the timer",
    guarantee: 8,
    symptom: /published after its removal/,
    edit: [`${SERVICE}/removal.ts`, "await review(context, topic, users);", ""],
  },
  {
    name: "anyone may read a private topic's history and members",
    guarantee: 8,
    symptom: /read \w+ without the right/,
    edit: [
      `${SERVICE}/operations/read.ts`,
      '[toTake(READ_TOPIC, standing)],\n  repeats: "harmless",\n  confirm:',
      '[],\n  repeats: "harmless",\n  unused:',
    ],
  },
  {
    name: "a feed outlives its socket",
    guarantee: 5,
    symptom: /keeps subscribers#/,
    edit: [`${SERVICE}/feeds.ts`, "await context.table.delete({ pk: subscribersPartition(name), sk });", ""],
  },
  {
    name: "messages outlast their history",
    guarantee: 5,
    symptom: /keeps log#/,
    edit: [`${SERVICE}/log.ts`, "Math.max(topic.historyMs, KEPT", "2 * Math.max(topic.historyMs, KEPT"],
  },
  {
    name: "the timer behind a publish never stops",
    guarantee: 5,
    symptom: /a timer is left/,
    edit: [
      `${SERVICE}/completion.ts`,
      "unmarked.time > timer.due : !hasMore) return;",
      "unmarked.time > timer.due : !hasMore) return arm(context, { ...timer, due: clock.now() + 300 * SECOND });",
    ],
  },
];
