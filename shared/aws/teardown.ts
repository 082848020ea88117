import { DeleteQueueCommand, ListQueuesCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { chunks } from "../core/values/lists.ts";
import { unlessMissing } from "./sqs-client.ts";

const AT_ONCE = 25;

/** Deletes every queue whose name begins with `prefix`. */
export async function deleteQueues(client: SQSClient, prefix: string): Promise<void> {
  if (!prefix) throw new Error("The queue prefix is empty, which would match every queue in the account.");

  // Listing comes first, so that deletions cannot shift the pages.
  const urls: string[] = [];
  let NextToken: string | undefined;
  do {
    const page = await client.send(
      new ListQueuesCommand({ QueueNamePrefix: prefix, MaxResults: 1000, NextToken }),
    );
    urls.push(...(page.QueueUrls ?? []));
    NextToken = page.NextToken;
  } while (NextToken);

  for (const batch of chunks(urls, AT_ONCE)) {
    await Promise.all(
      batch.map((QueueUrl) => unlessMissing(client.send(new DeleteQueueCommand({ QueueUrl })))),
    );
  }
}
