/** The SQS client that mailboxes, timers and the mesh queue share. */

import { SQSClient } from "@aws-sdk/client-sqs";
import { pooledClient, unlessError } from "./client-config.ts";
import type { Links } from "./links.ts";

export function sqsClient(links: Links): SQSClient {
  return pooledClient(
    links.pool(),
    (config) =>
      new SQSClient({
        ...config,
        // A queue's URL only names it. The Region and AWS_ENDPOINT_URL say where requests go.
        useQueueUrlAsEndpoint: false,
        // SQS does not say whose digest answers a send that it drops as a repeat, and TLS guards the body anyway.
        md5: false,
      }),
  );
}

/** The call's result, or `undefined` if its queue does not exist. */
export function unlessMissing<T>(call: Promise<T>): Promise<T | undefined> {
  return unlessError("QueueDoesNotExist", call);
}
