/** The rights to the mailboxes' queues, and their removal with the stack. */

import { Aws, CustomResource, Duration, Fn, type RemovalPolicy, Stack } from "aws-cdk-lib";
import { Construct } from "constructs";
import { acknowledge } from "./acknowledge.ts";
import { BundledFunction, type FunctionOptions } from "./bundled-function.ts";

export interface MailboxesProps {
  readonly functions: FunctionOptions;
  readonly removalPolicy: RemovalPolicy;
  /** The URL of any queue in the stack. Its form differs between AWS's partitions, and in emulators. */
  readonly siblingUrl: string;
}

/** The FIFO queues that functions create at run time. CloudFormation knows them only by their prefix. */
export class Mailboxes extends Construct {
  /** 25 characters, which leaves room in SQS's 80 for a name of 48 and `.fifo`. */
  readonly queuePrefix: string;
  /** The function that deletes them with the stack. */
  readonly teardownHandler: BundledFunction;
  private readonly urlPrefix: string;
  private readonly arnPattern: string;
  private readonly teardown: CustomResource;

  constructor(scope: Construct, id: string, props: MailboxesProps) {
    super(scope, id);
    // The stack's UUID never changes, and tells it from an earlier stack of the same name whose queues
    // were retained. The construct's address tells apart two deployments in one stack.
    const uuid = Fn.split("-", Fn.select(2, Fn.split("/", Aws.STACK_ID)));
    this.queuePrefix = `apex-${Fn.select(0, uuid)}${Fn.select(1, uuid)}-${this.node.addr.slice(-6)}-`;
    const [scheme, , host, account] = Fn.split("/", props.siblingUrl, 5);
    this.urlPrefix = `${scheme}//${host}/${account}/${this.queuePrefix}`;
    this.arnPattern = Stack.of(this).formatArn({ service: "sqs", resource: `${this.queuePrefix}*` });

    const timeout = Duration.minutes(15);
    const handler = new BundledFunction(this, "Teardown", {
      ...props.functions,
      bundle: "teardown",
      description: "Deletes the mailbox queues and peers' tokens together with the table",
      timeout,
    });
    this.teardownHandler = handler;
    handler.allow(["sqs:ListQueues"], Stack.of(this).formatArn({ service: "sqs", resource: "*" }));
    handler.allow(["sqs:DeleteQueue"], this.arnPattern);
    acknowledge(handler, "IAM5", "ListQueues cannot be narrowed, and the rest is held to the prefixes.");

    // A retained custom resource gets no Delete event, so the queues share the table's fate. Leaving the
    // resource out instead would delete them on the update that changes the policy to RETAIN.
    this.teardown = new CustomResource(this, "Queues", {
      resourceType: "Custom::MailboxQueues",
      serviceToken: handler.function.functionArn,
      serviceTimeout: timeout,
      properties: { QueuePrefix: this.queuePrefix },
      removalPolicy: props.removalPolicy,
    });
  }

  grantUse(user: BundledFunction): void {
    user.allow(
      [
        "sqs:CreateQueue",
        "sqs:SendMessage",
        "sqs:ReceiveMessage",
        "sqs:DeleteMessage",
        "sqs:ChangeMessageVisibility",
      ],
      this.arnPattern,
    );
    user.addEnvironment({ QUEUE_URL_PREFIX: this.urlPrefix });
    // CloudFormation must delete every function that can create a queue before the teardown lists the queues.
    user.function.node.addDependency(this.teardown);
  }

  grantDestroy(user: BundledFunction): void {
    user.allow(["sqs:DeleteQueue"], this.arnPattern);
  }
}
