/** How a function works off the SQS messages of one event. */

import type { SQSBatchItemFailure, SQSBatchResponse, SQSEvent, SQSRecord } from "aws-lambda";
import type { Log } from "../core/ports.ts";
import { decodeBody } from "./body.ts";

/** Handles all of a batch at once, so that no record waits for another, and names those that failed. */
export async function runBatch(
  event: SQSEvent,
  log: Log,
  handle: (body: string) => Promise<void>,
): Promise<SQSBatchResponse> {
  async function run({ messageId, body }: SQSRecord): Promise<SQSBatchItemFailure[]> {
    try {
      await handle(decodeBody(body));
      return [];
    } catch (error) {
      log.error("A queued message failed", { messageId, error });
      return [{ itemIdentifier: messageId }];
    }
  }
  return { batchItemFailures: (await Promise.all(event.Records.map(run))).flat() };
}
