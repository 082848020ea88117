/** One SQS queue: its messages in the order sent, which of them a receive may take, and FIFO's deduplication. */

import { randomUUID } from "node:crypto";
import { SECOND } from "../../../shared/core/limits.ts";
import type { QueueJournal } from "./sqs-journal.ts";
import {
  type Attributes,
  DEDUPLICATION_MS,
  type Delivery,
  type Message,
  type NewMessage,
  type Send,
} from "./sqs-message.ts";

const DEFAULT_ATTRIBUTES: Attributes = {
  VisibilityTimeout: "30",
  DelaySeconds: "0",
  MaximumMessageSize: "1048576",
  MessageRetentionPeriod: "345600",
  ReceiveMessageWaitTimeSeconds: "0",
};

export interface Entry {
  readonly message: Message;
  delivery: Delivery;
}

export interface ReceiveOptions {
  readonly max: number;
  /** The most messages of one FIFO group. */
  readonly maxPerGroup: number;
  readonly visibilityMs: number;
  readonly deadLetterQueue?: Queue;
}

export class Queue {
  readonly name: string;
  readonly createdAt: number = Date.now();
  readonly attributes: Attributes;
  private readonly journal?: QueueJournal;
  /** In the order sent. */
  private readonly entries = new Set<Entry>();
  /** By the handle of each message's latest receive. */
  private readonly byHandle = new Map<string, Entry>();
  /** By deduplication id. */
  private readonly recentSends = new Map<string, Send>();
  private lastSequence = 0;

  constructor(name: string, attributes: Attributes, journal?: QueueJournal) {
    this.name = name;
    this.attributes = { ...DEFAULT_ATTRIBUTES, ...attributes };
    this.journal = journal;
  }

  get isFifo(): boolean {
    return this.attributes.FifoQueue === "true";
  }

  get redrivePolicy(): { deadLetterTargetArn?: string; maxReceiveCount?: number | string } {
    return JSON.parse(this.attributes.RedrivePolicy || "{}");
  }

  /** Takes back what the journal kept of this queue before a restart. */
  restore(): void {
    for (const send of this.journal?.deletedSends(this.name) ?? []) this.remember(send);
    for (const [message, delivery] of this.journal?.messages(this.name) ?? [])
      this.add({ message, delivery });
  }

  /** A repeat of a recent send stores nothing, and is answered as the first was. */
  send(fields: NewMessage): Send {
    this.forgetOldSends();
    const first = this.recentSends.get(fields.messageDeduplicationId ?? "");
    if (first && isRecent(first)) return first;
    return this.store({ ...fields, messageId: randomUUID(), sentTimestamp: Date.now() });
  }

  /** Hides the messages that it returns. One that has used up its receives goes to the dead-letter queue instead. */
  receive({ max, maxPerGroup, visibilityMs, deadLetterQueue }: ReceiveOptions): Entry[] {
    const maxReceiveCount = Number(this.redrivePolicy.maxReceiveCount);
    const received: Entry[] = [];
    for (const entry of this.receivable()) {
      if (received.length === max) break;
      const { message, delivery } = entry;
      const ofGroup = received.filter((other) => other.message.messageGroupId === message.messageGroupId);
      if (this.isFifo && ofGroup.length >= maxPerGroup) continue;
      if (deadLetterQueue && delivery.count >= maxReceiveCount) {
        // In a standard queue the retention period goes on counting from the first send.
        deadLetterQueue.store(this.isFifo ? { ...message, sentTimestamp: Date.now() } : message);
        this.delete(entry);
        continue;
      }
      this.setDelivery(entry, {
        count: delivery.count + 1,
        firstAt: delivery.firstAt ?? Date.now(),
        lease: { receiptHandle: randomUUID(), visibilityDeadline: Date.now() + visibilityMs },
      });
      received.push(entry);
    }
    return received;
  }

  /** The message whose latest receive gave this handle, even if it is visible again by now. */
  find(receiptHandle: string): Entry | undefined {
    return this.byHandle.get(receiptHandle);
  }

  hide(entry: Entry, receiptHandle: string, ms: number): void {
    this.setDelivery(entry, {
      ...entry.delivery,
      lease: { receiptHandle, visibilityDeadline: Date.now() + ms },
    });
  }

  delete(entry: Entry): void {
    this.journal?.deleteMessage(this.name, entry.message);
    this.entries.delete(entry);
    this.byHandle.delete(entry.delivery.lease?.receiptHandle ?? "");
  }

  purge(): void {
    for (const entry of this.entries) this.delete(entry);
  }

  counts(): { visible: number; inFlight: number; delayed: number } {
    const entries = this.retained();
    const inFlight = entries.filter(isInFlight).length;
    const hidden = entries.filter((entry) => visibleAt(entry) > Date.now()).length;
    return { visible: entries.length - hidden, inFlight, delayed: hidden - inFlight };
  }

  /** When a receive can next find a message, if nothing else happens: 0 for now, and Infinity for never. */
  nextReceivableAt(): number {
    const now = Date.now();
    if (!this.receivable().next().done) return 0;
    return [...this.entries]
      .map(visibleAt)
      .reduce((soonest, time) => (time > now ? Math.min(soonest, time) : soonest), Infinity);
  }

  /** A FIFO group gives out nothing while one of its messages is in flight, and nothing from behind a delayed one. */
  private *receivable(): Generator<Entry> {
    const now = Date.now();
    const entries = this.retained();
    const inFlight = entries.filter(({ delivery }) => (delivery.lease?.visibilityDeadline ?? 0) > now);
    const blockedGroups = new Set(inFlight.map(({ message }) => message.messageGroupId));
    for (const entry of entries) {
      const group = entry.message.messageGroupId;
      if (visibleAt(entry) > now) blockedGroups.add(group);
      else if (!this.isFifo || !blockedGroups.has(group)) yield entry;
    }
  }

  /** Drops the messages that are past the retention period, and gives the rest. */
  private retained(): Entry[] {
    const oldest = Date.now() - Number(this.attributes.MessageRetentionPeriod) * SECOND;
    for (const entry of this.entries) if (entry.message.sentTimestamp <= oldest) this.delete(entry);
    return [...this.entries];
  }

  private store(fields: Message): Message {
    const sequenceNumber = this.isFifo ? String(this.lastSequence + 1).padStart(20, "0") : undefined;
    const message = { ...fields, sequenceNumber };
    this.journal?.putMessage(this.name, message);
    this.add({ message, delivery: { count: 0 } });
    return message;
  }

  private add(entry: Entry): void {
    this.entries.add(entry);
    if (entry.delivery.lease) this.byHandle.set(entry.delivery.lease.receiptHandle, entry);
    this.remember(entry.message);
  }

  private setDelivery(entry: Entry, delivery: Delivery): void {
    this.journal?.putDelivery(this.name, entry.message, delivery);
    this.byHandle.delete(entry.delivery.lease?.receiptHandle ?? "");
    entry.delivery = delivery;
    if (delivery.lease) this.byHandle.set(delivery.lease.receiptHandle, entry);
  }

  private remember({ messageId, messageDeduplicationId, sequenceNumber, sentTimestamp }: Send): void {
    this.lastSequence = Math.max(this.lastSequence, Number(sequenceNumber ?? 0));
    const send = { messageId, messageDeduplicationId, sequenceNumber, sentTimestamp };
    if (messageDeduplicationId !== undefined && isRecent(send))
      this.recentSends.set(messageDeduplicationId, send);
  }

  private forgetOldSends(): void {
    for (const [id, send] of this.recentSends) {
      if (isRecent(send)) return;
      this.recentSends.delete(id);
    }
  }
}

export function isInFlight({ delivery }: Entry): boolean {
  return (delivery.lease?.visibilityDeadline ?? 0) > Date.now();
}

function visibleAt({ message, delivery }: Entry): number {
  return delivery.lease?.visibilityDeadline ?? message.delayUntil ?? 0;
}

function isRecent({ sentTimestamp }: Send): boolean {
  return sentTimestamp + DEDUPLICATION_MS > Date.now();
}
