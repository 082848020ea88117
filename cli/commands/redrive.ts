/** `redrive` moves dead letters back to their queues. */

import { Command, Option } from "commander";
import type { Move } from "../dead-letters.ts";
import { type Deployment, findDeployment } from "../deployment.ts";
import { examples, print, remark } from "../output.ts";

/** The outputs that name each dead-letter queue and its source. */
const QUEUES = {
  timers: { from: "DeadLetterQueueUrl", to: "TimerQueueUrl" },
  mesh: { from: "MeshDeadLetterQueueUrl", to: "MeshQueueUrl" },
} as const;

type QueueName = keyof typeof QUEUES;
type Options = Readonly<{ queue?: QueueName; dryRun?: boolean }>;

const NAMES = Object.keys(QUEUES) as QueueName[];

export function redrive(): Command {
  return new Command("redrive")
    .description("move dead letters back to their queues, to be tried again")
    .addOption(new Option("--queue <name>", "only this queue's (default: both)").choices(NAMES))
    .option("--dry-run", "count them, and move nothing")
    .addHelpText("after", examples("apex-wos redrive --dry-run", "apex-wos redrive --queue timers"))
    .action(run);
}

async function run({ queue, dryRun = false }: Options, command: Command): Promise<void> {
  const deployment = findDeployment(command);
  const moves = (queue ? [queue] : NAMES).map((name) => [name, moveFor(deployment, name)] as const);
  const counts: Partial<Record<QueueName, number>> = {};
  for (const [name, move] of moves) counts[name] = await (dryRun ? count : moveAll)(deployment, move);
  print(
    command,
    { dryRun, ...counts },
    Object.entries(counts).map(([name, total]) => `${name}: ${total} ${dryRun ? "to move" : "moved"}`),
  );
}

function moveFor({ outputs, place }: Deployment, name: QueueName): Move {
  const urlIn = (output: keyof Deployment["outputs"]): string => {
    const url = outputs[output];
    if (url === undefined)
      throw new Error(`The outputs of ${place} lack ${output}. Add that output to the stack.`);
    return url;
  };
  return { from: urlIn(QUEUES[name].from), to: urlIn(QUEUES[name].to) };
}

async function count(deployment: Deployment, { from }: Move): Promise<number | undefined> {
  const { countMessages } = await import("../survey.ts");
  return countMessages(deployment, from);
}

async function moveAll(deployment: Deployment, move: Move): Promise<number> {
  const { moveDeadLetters } = await import("../dead-letters.ts");
  let moved = 0;
  try {
    await moveDeadLetters(deployment, move, () => moved++);
  } catch (error) {
    remark(`Stopped after ${moved} from ${move.from}. None is lost: run this again in a minute.`);
    throw error;
  }
  return moved;
}
