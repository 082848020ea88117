/** What the SQS stand-in knows of a message. Data directories hold these shapes, so their fields keep their names. */

import { MINUTE } from "../../../shared/core/limits.ts";

export const DEDUPLICATION_MS = 5 * MINUTE;

/** A queue's attributes, which are all text. */
export type Attributes = Record<string, string>;

export interface MessageAttribute {
  readonly DataType: string;
  readonly StringValue?: string;
  /** In base64. */
  readonly BinaryValue?: string;
}

export interface NewMessage {
  readonly body: string;
  readonly messageAttributes: Readonly<Record<string, MessageAttribute>>;
  readonly delayUntil?: number;
  readonly messageGroupId?: string;
  readonly messageDeduplicationId?: string;
}

/** What a FIFO queue remembers of a send, in order to recognise a repeat of it. */
export interface Send {
  readonly messageId: string;
  readonly messageDeduplicationId?: string;
  readonly sequenceNumber?: string;
  readonly sentTimestamp: number;
}

export interface Message extends NewMessage, Send {}

/** The part of a message that a receive changes. */
export interface Delivery {
  readonly count: number;
  readonly firstAt?: number;
  /** The latest receive. The message is in flight until its deadline. */
  readonly lease?: { readonly receiptHandle: string; readonly visibilityDeadline: number };
}
