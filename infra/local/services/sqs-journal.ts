/** Keeps the queues in the journal, so that a restart changes nothing that a caller of SQS could see. */

import type { Journal } from "../journal.ts";
import { type Attributes, DEDUPLICATION_MS, type Delivery, type Message, type Send } from "./sqs-message.ts";

export class QueueJournal {
  private readonly journal: Journal;
  /** By key, oldest first: until when a repeat of each deleted message's send is still a duplicate. */
  private readonly deduplicatedUntil: Map<string, number>;

  constructor(journal: Journal) {
    this.journal = journal;
    const sends = journal.under<Send>("deleted ");
    this.deduplicatedUntil = new Map(
      sends.map(([path, { sentTimestamp }]) => [`deleted ${path}`, sentTimestamp + DEDUPLICATION_MS]),
    );
  }

  /** The queues that callers created. Those of the template are not among them. */
  queues(): [name: string, Attributes][] {
    return this.journal.under<Attributes>("queue ");
  }

  /** In the order sent. */
  messages(queue: string): [Message, Delivery][] {
    return this.journal
      .under<Message>(`message ${queue} `)
      .map(([id, message]) => [
        message,
        this.journal.get<Delivery>(`receipt ${queue} ${id}`) ?? { count: 0 },
      ]);
  }

  deletedSends(queue: string): Send[] {
    return this.journal.under<Send>(`deleted ${queue} `).map(([, send]) => send);
  }

  putQueue(name: string, attributes: Attributes): void {
    this.journal.set(`queue ${name}`, attributes);
  }

  deleteQueue(name: string): void {
    for (const prefix of ["message", "receipt", "deleted"].map((kind) => `${kind} ${name} `))
      for (const id of this.journal.keysUnder(prefix)) this.journal.set(prefix + id);
    this.journal.set(`queue ${name}`);
  }

  putMessage(queue: string, message: Message): void {
    this.journal.set(`message ${queue} ${message.messageId}`, message);
  }

  /** A delivery has its own key, so that a receive does not write the body again. */
  putDelivery(queue: string, { messageId }: Message, delivery: Delivery): void {
    this.journal.set(`receipt ${queue} ${messageId}`, delivery);
  }

  deleteMessage(
    queue: string,
    { messageId, messageDeduplicationId, sequenceNumber, sentTimestamp }: Message,
  ): void {
    const path = `${queue} ${messageId}`;
    const until = sentTimestamp + DEDUPLICATION_MS;
    if (messageDeduplicationId !== undefined && until > Date.now()) {
      const send: Send = { messageId, messageDeduplicationId, sequenceNumber, sentTimestamp };
      this.journal.set(`deleted ${path}`, send);
      this.deduplicatedUntil.set(`deleted ${path}`, until);
    }
    this.journal.set(`message ${path}`);
    this.journal.set(`receipt ${path}`);
    this.forgetOldSends();
  }

  private forgetOldSends(): void {
    for (const [key, until] of this.deduplicatedUntil) {
      if (until > Date.now()) return;
      this.journal.set(key);
      this.deduplicatedUntil.delete(key);
    }
  }
}
