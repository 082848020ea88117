/** The `MeshQueue` port, on a standard SQS queue. */

import { SendMessageCommand, type SQSClient } from "@aws-sdk/client-sqs";
import type { MeshQueue } from "../core/ports.ts";
import { encodeBody } from "./body.ts";

export function sqsMeshQueue(sqs: SQSClient, QueueUrl: string): MeshQueue {
  return {
    async send(body, DelaySeconds) {
      await sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: encodeBody(body), DelaySeconds }));
    },
  };
}
