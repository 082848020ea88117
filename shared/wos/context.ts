/** The context that every part of the WOS layer is given. */

import type { Outlet } from "../core/mailbox/index.ts";
import type { Context } from "../core/runtime/context.ts";
import type { Packet } from "./network/packet.ts";

/**
 * Sending a packet and receiving one call each other, and so do a queue and its connection. To avoid import cycles,
 * `dispatcher.ts` passes these two functions down in the context.
 */
export interface WosContext extends Context {
  /** Acts on a packet for a node of this deployment. */
  dispatch(context: WosContext, packet: Packet): Promise<void>;
  /** What the mailboxes behind WOS queues call. */
  outletFor(context: WosContext): Outlet;
}
