/** Commands that change a mailbox or a topic's entries put a timer on the deployment's queue, and its own functions do the work. */

import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import type { ReviewTimer } from "../shared/apex/services/pubsub/unsubscribe.ts";
import { CLIENT_CONFIG } from "../shared/aws/client-config.ts";
import type { DeleteParkedTimer, PurgeTimer, RetryTimer } from "../shared/core/mailbox/index.ts";
import { AT_ONCE, encodeTimer } from "../shared/core/runtime/deadlines.ts";
import { DEFAULT_SETTINGS } from "../shared/core/settings.ts";
import { chunks, groupBy } from "../shared/core/values/lists.ts";
import type { Deployment } from "./deployment.ts";

type Order =
  | Omit<RetryTimer, "due">
  | Omit<DeleteParkedTimer, "due">
  | Omit<PurgeTimer, "due">
  | Omit<ReviewTimer, "due">;

export async function sendOrders(
  { aws, outputs, place }: Deployment,
  orders: readonly Order[],
): Promise<void> {
  const QueueUrl = outputs.TimerQueueUrl;
  if (QueueUrl === undefined)
    throw new Error(`The outputs of ${place} lack TimerQueueUrl. Add that output to the stack.`);
  const sqs = new SQSClient({ ...CLIENT_CONFIG, ...aws, useQueueUrlAsEndpoint: false });
  for (const order of orders) {
    // The operator's clock need not agree with the deployment's, so these timers are marked as due already.
    await sqs.send(
      new SendMessageCommand({ QueueUrl, MessageBody: encodeTimer({ ...order, due: AT_ONCE }) }),
    );
  }
}

/** The orders that put parked entries back into their mailboxes, or delete them. */
export function ordersFor(
  type: "retry" | "delete-parked",
  parked: readonly { readonly mailbox: string; readonly entry: string }[],
): Order[] {
  return [...groupBy(parked, ({ mailbox }) => mailbox)].flatMap(([mailbox, own]) =>
    chunks(
      own.map(({ entry }) => entry),
      DEFAULT_SETTINGS.tuning.batchEntries,
    ).map((entries) => ({ type, mailbox, entries })),
  );
}
