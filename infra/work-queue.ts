/** The kind of queue that carries timers and calls to the forwarder. */

import { Duration } from "aws-cdk-lib";
import { Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import { HANDLER_TIMEOUT_MS, SECOND } from "../shared/core/limits.ts";
import type { BundledFunction } from "./bundled-function.ts";

/** A standard queue whose messages one function works off, and the queue for those that keep failing. */
export class WorkQueue extends Construct {
  readonly queue: Queue;
  readonly deadLetterQueue: Queue;

  constructor(scope: Construct, id: string) {
    super(scope, id);
    const common = {
      encryption: QueueEncryption.SQS_MANAGED,
      enforceSSL: true,
      retentionPeriod: Duration.days(14),
    };
    this.deadLetterQueue = new Queue(this, "DeadLetters", common);
    this.queue = new Queue(this, "Queue", {
      ...common,
      // Failed work is late already, so it returns as soon as its handler must have ended. The many
      // attempts outlast ten minutes of throttling.
      visibilityTimeout: Duration.millis(HANDLER_TIMEOUT_MS + SECOND),
      deadLetterQueue: { queue: this.deadLetterQueue, maxReceiveCount: 20 },
    });
  }

  /** Lets a function send to the queue, whose URL it finds in the environment variable named. */
  grantSend(user: BundledFunction, variable: string): void {
    user.allow(["sqs:SendMessage"], this.queue.queueArn);
    user.addEnvironment({ [variable]: this.queue.queueUrl });
  }

  /** Hands messages to a function, with no batching window to make them late. */
  deliverTo(handler: BundledFunction): void {
    handler.allow(["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"], this.queue.queueArn);
    handler.function.addEventSourceMapping(this.node.id, {
      eventSourceArn: this.queue.queueArn,
      batchSize: 10,
      reportBatchItemFailures: true,
    });
  }
}
