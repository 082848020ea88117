/** A feed as one of its socket's holdings, so that it ends with its attachment and with the socket. */

import type { Holding } from "../../../core/connection/holdings.ts";
import { asHolding, type ServiceHolding } from "../../relay/holdings.ts";
import type { ApexContext } from "../../relay/service.ts";
import { noteChange } from "./roster.ts";
import { subscribersPartition, type TopicSubscription } from "./subscribers.ts";

export const FEED = "feed";

export function feedHolding(name: string, mailbox: string, { transID, sk }: TopicSubscription): Holding {
  return asHolding({ kind: FEED, transID, target: name, mailbox, epoch: sk });
}

export async function releaseFeed(
  context: ApexContext,
  { target: name, epoch: sk }: Pick<ServiceHolding, "target" | "epoch">,
): Promise<void> {
  await context.table.delete({ pk: subscribersPartition(name), sk });
  await noteChange(context, name);
}
