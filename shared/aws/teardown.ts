/** Removes the mailboxes' queues when a stack is deleted. */

import { DeleteQueueCommand, ListQueuesCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { HANDLER_TIMEOUT_MS, MINUTE, SECOND } from "../core/limits.ts";
import type { Clock } from "../core/ports.ts";
import { all } from "../core/runtime/context.ts";
import { unlessMissing } from "./sqs-client.ts";

/** A handler that was running when its function was deleted may still create a queue, which SQS lists a minute later. */
const ALL_LISTED_AFTER_MS = HANDLER_TIMEOUT_MS + MINUTE + SECOND;

/** Deletes every queue whose name begins with `prefix`. */
export async function deleteQueues(client: SQSClient, prefix: string, clock: Clock): Promise<void> {
  if (!prefix) throw new Error("The queue prefix is empty, which would match every queue in the account.");
  const allListedAt = clock.now() + ALL_LISTED_AFTER_MS;
  // A deleted queue stays in the list for a while too.
  const deleted = new Set<string>();
  const deleteListed = async (): Promise<void> => {
    const urls = (await listQueues(client, prefix)).filter((url) => !deleted.has(url));
    await all(urls.map((QueueUrl) => unlessMissing(client.send(new DeleteQueueCommand({ QueueUrl })))));
    for (const url of urls) deleted.add(url);
  };
  await deleteListed();
  await clock.sleep(Math.max(0, allListedAt - clock.now()));
  await deleteListed();
}

/** All pages are read before anything is deleted, so that deletions cannot shift them. */
async function listQueues(client: SQSClient, QueueNamePrefix: string): Promise<string[]> {
  const urls: string[] = [];
  let NextToken: string | undefined;
  do {
    const page = await client.send(new ListQueuesCommand({ QueueNamePrefix, MaxResults: 1000, NextToken }));
    urls.push(...(page.QueueUrls ?? []));
    NextToken = page.NextToken;
  } while (NextToken);
  return urls;
}
