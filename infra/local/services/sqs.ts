/** The stand-in for SQS: its queues by name, and long polls that follow the deployment's clock. */

import { MINUTE, SECOND } from "../../../shared/core/limits.ts";
import { ACCOUNT, arn } from "../account.ts";
import type { Cancel, Clock } from "../clock.ts";
import type { Journal } from "../journal.ts";
import type { QueueInfo } from "../types.ts";
import {
  type AwsRequest,
  type AwsResponse,
  actionOf,
  inputOf,
  json,
  type Operation,
  type Service,
  type ServiceError,
  targetRequest,
} from "./service.ts";
import { describeMessage, type Input, MESSAGE_ACTIONS, selected } from "./sqs-actions.ts";
import { checkAttributes, checkedNumber, checkQueueName, errorResponse, refusal } from "./sqs-checks.ts";
import { QueueJournal } from "./sqs-journal.ts";
import type { Attributes } from "./sqs-message.ts";
import { Queue } from "./sqs-queue.ts";

export interface SqsOptions {
  /** Where the front door listens, which is how every queue's URL begins. */
  readonly endpoint: string;
  readonly clock: Clock;
  readonly journal?: Journal;
  readonly fifoMessagesPerReceive?: number;
}

/** Those who wait for a message in one queue. */
interface Waiters {
  readonly listeners: Set<() => void>;
  cancelAlarm?: Cancel;
}

const NAME_BLOCKED_MS = MINUTE;
const UNLISTED_FOR_MS = MINUTE;

export function sqsRequest(action: string, input: object): AwsRequest {
  return targetRequest(`AmazonSQS.${action}`, input);
}

/** A queue's name, from its ARN or URL. */
export function queueNameOf(reference: string): string {
  return reference.replace(/^.*[:/]/, "");
}

export class Sqs implements Service {
  readonly denial = { status: 403, code: "AccessDenied" };
  private readonly options: SqsOptions;
  private readonly journal?: QueueJournal;
  private readonly byName = new Map<string, Queue>();
  /** These three are keyed by a queue's name. */
  private readonly waiters = new Map<string, Waiters>();
  private readonly blockedUntil = new Map<string, number>();
  private readonly listedFrom = new Map<string, number>();

  constructor(options: SqsOptions) {
    this.options = options;
    this.journal = options.journal && new QueueJournal(options.journal);
  }

  /** The template's queues exist by now. The messages of a queue that it no longer has stay in the journal. */
  restore(): void {
    for (const [name, attributes] of this.journal?.queues() ?? [])
      if (!this.has(name)) this.byName.set(name, new Queue(name, attributes, this.journal));
    for (const queue of this.byName.values()) queue.restore();
  }

  /** Creating a queue that exists is no error, if the attributes given are those that it has. */
  createQueue(name: string, attributes: Attributes): void {
    checkQueueName(name);
    if ((this.blockedUntil.get(name) ?? 0) > Date.now())
      throw refusal("QueueDeletedRecently", "A deleted queue's name is blocked for 60 seconds.");
    checkAttributes(name, attributes);
    const existing = this.byName.get(name);
    if (!existing) {
      this.byName.set(name, new Queue(name, attributes, this.journal));
      this.listedFrom.set(name, Date.now() + UNLISTED_FOR_MS);
    } else if (Object.entries(attributes).some(([key, value]) => existing.attributes[key] !== value)) {
      throw refusal("QueueNameExists", "A queue of that name exists, with other attributes.");
    }
  }

  has(name: string): boolean {
    return this.byName.has(name);
  }

  urlOf(name: string): string {
    return `${this.options.endpoint}/${ACCOUNT}/${name}`;
  }

  visibilityMs(name: string): number {
    return Number(this.byName.get(name)?.attributes.VisibilityTimeout) * SECOND;
  }

  queues(): QueueInfo[] {
    return [...this.byName].map(([name, queue]) => ({ name, url: this.urlOf(name), ...queue.counts() }));
  }

  /** Resolves once a receive would find a message, or the queue is gone, or `waitMs` is over. */
  whenAvailable(name: string, waitMs?: number): Promise<"woken" | "timeout"> {
    return new Promise((resolve) => {
      const waiters = this.waiters.get(name) ?? { listeners: new Set() };
      const finish = (outcome: "woken" | "timeout"): void => {
        cancelWait?.();
        waiters.listeners.delete(wake);
        if (waiters.listeners.size === 0) {
          waiters.cancelAlarm?.();
          this.waiters.delete(name);
        }
        resolve(outcome);
      };
      const wake = (): void => finish("woken");
      const cancelWait =
        waitMs === undefined ? undefined : this.options.clock.afterWait(waitMs, () => finish("timeout"));
      waiters.listeners.add(wake);
      this.waiters.set(name, waiters);
      this.wakeWaiters(name);
    });
  }

  read(request: AwsRequest): Operation {
    const action = actionOf(request);
    const input = inputOf<Input>(request);
    const name = input.QueueName ?? queueNameOf(input.QueueUrl ?? "*");
    return {
      action,
      needs: [{ action: `sqs:${action.replace(/Batch$/, "")}`, resource: arn("sqs", name) }],
      serve: async () => {
        const output = await this.perform(action, name, input);
        this.wakeWaiters(name);
        return json(200, output);
      },
    };
  }

  errorResponse(error: ServiceError): AwsResponse {
    return errorResponse(error);
  }

  private perform(action: string, name: string, input: Input): object | Promise<object> {
    const onMessages = MESSAGE_ACTIONS.get(action);
    if (onMessages) return onMessages(this.find(name), input);
    switch (action) {
      case "ReceiveMessage":
        return this.receive(name, input);
      case "CreateQueue":
        this.createQueue(name, input.Attributes ?? {});
        this.journal?.putQueue(name, this.find(name).attributes);
        return { QueueUrl: this.urlOf(name) };
      case "DeleteQueue":
        return this.deleteQueue(this.find(name));
      case "GetQueueUrl":
        return { QueueUrl: this.urlOf(this.find(name).name) };
      case "GetQueueAttributes":
        return { Attributes: selected(attributesOf(this.find(name)), input.AttributeNames) };
      case "SetQueueAttributes":
        return this.setAttributes(this.find(name), input);
      case "ListQueues":
        return this.list(input);
      default:
        throw refusal("UnknownOperationException", `The local stack does not serve SQS's ${action}.`);
    }
  }

  private async receive(name: string, input: Input): Promise<object> {
    const { VisibilityTimeout, ReceiveMessageWaitTimeSeconds } = this.find(name).attributes;
    const max = checkedNumber("MaxNumberOfMessages", input.MaxNumberOfMessages ?? 1);
    const visibilityMs =
      checkedNumber("VisibilityTimeout", input.VisibilityTimeout ?? VisibilityTimeout) * SECOND;
    const waitMs =
      checkedNumber("WaitTimeSeconds", input.WaitTimeSeconds ?? ReceiveMessageWaitTimeSeconds) * SECOND;
    const maxPerGroup = this.options.fifoMessagesPerReceive ?? max;
    const end = performance.now() + waitMs;
    const deadLetters = queueNameOf(this.find(name).redrivePolicy.deadLetterTargetArn ?? "");
    for (let isLastLook = waitMs === 0; ; ) {
      const deadLetterQueue = this.byName.get(deadLetters);
      const entries = this.find(name).receive({ max, maxPerGroup, visibilityMs, deadLetterQueue });
      this.wakeWaiters(deadLetters);
      if (entries.length > 0) return { Messages: entries.map((entry) => describeMessage(entry, input)) };
      if (isLastLook) return {};
      // Another poll may take the message for which this one is woken, and then this one waits on.
      isLastLook = (await this.whenAvailable(name, Math.max(0, end - performance.now()))) === "timeout";
    }
  }

  private deleteQueue({ name }: Queue): object {
    this.journal?.deleteQueue(name);
    this.byName.delete(name);
    this.listedFrom.delete(name);
    this.blockedUntil.set(name, Date.now() + NAME_BLOCKED_MS);
    return {};
  }

  private setAttributes({ name, attributes }: Queue, { Attributes }: Input): object {
    checkAttributes(name, { ...attributes, ...Attributes });
    Object.assign(attributes, Attributes);
    this.journal?.putQueue(name, attributes);
    return {};
  }

  /** The token for the next page is the last name of this one. Without MaxResults there is no next page. */
  private list({ QueueNamePrefix = "", NextToken = "", MaxResults }: Input): object {
    const names = [...this.byName.keys()]
      .filter((name) => name.startsWith(QueueNamePrefix) && name > NextToken)
      .filter((name) => (this.listedFrom.get(name) ?? 0) <= Date.now())
      .sort();
    const page = names.slice(0, checkedNumber("MaxResults", MaxResults ?? 1000));
    return {
      QueueUrls: page.length > 0 ? page.map((name) => this.urlOf(name)) : undefined,
      NextToken: MaxResults !== undefined && names.length > page.length ? page.at(-1) : undefined,
    };
  }

  /** Wakes those who wait for a queue, or sets an alarm for when there will be reason to. */
  private wakeWaiters(name: string): void {
    const waiters = this.waiters.get(name);
    if (!waiters) return;
    waiters.cancelAlarm?.();
    const next = this.byName.get(name)?.nextReceivableAt() ?? 0;
    if (next === 0) for (const listener of waiters.listeners) listener();
    else if (Number.isFinite(next))
      waiters.cancelAlarm = this.options.clock.at(next, () => this.wakeWaiters(name));
  }

  private find(name: string): Queue {
    const queue = this.byName.get(name);
    if (!queue) throw refusal("QueueDoesNotExist", "The specified queue does not exist.");
    return queue;
  }
}

function attributesOf(queue: Queue): Attributes {
  const { visible, inFlight, delayed } = queue.counts();
  return {
    ...queue.attributes,
    QueueArn: arn("sqs", queue.name),
    CreatedTimestamp: String(Math.floor(queue.createdAt / SECOND)),
    ApproximateNumberOfMessages: String(visible),
    ApproximateNumberOfMessagesNotVisible: String(inFlight),
    ApproximateNumberOfMessagesDelayed: String(delayed),
  };
}
