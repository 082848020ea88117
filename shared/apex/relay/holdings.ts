/** What an APEX socket holds: attachments or a binding, and what services keep for those attachments. No I/O. */

import type { Holding } from "../../core/connection/holdings.ts";

/** Something that a service keeps for one attachment, and that ends with it. */
export interface ServiceHolding {
  /** Lower-case letters, such as `feed`. */
  readonly kind: string;
  readonly transID: number;
  /** What it is of, such as a topic's name. It has no slash. */
  readonly target: string;
  /** The attachment's mailbox. */
  readonly mailbox: string;
  readonly epoch: string;
}

/** An attachment's or a binding's `ref` is its bare transID, and a service's has its kind before that. */
export function asHolding({ kind, transID, target, mailbox, epoch }: ServiceHolding): Holding {
  return { ref: kind + transID, subject: `${target}/${mailbox}`, epoch };
}

/** Gives nothing for an attachment or a binding. */
export function serviceHoldingIn({ ref, subject, epoch }: Holding): ServiceHolding | undefined {
  const [, kind, transID] = /^([a-z]+)(\d+)$/.exec(ref) ?? [];
  const [target = "", mailbox = ""] = subject.split("/");
  return kind ? { kind, transID: Number(transID), target, mailbox, epoch } : undefined;
}
