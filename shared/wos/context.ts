import type { Outlet } from "../core/mailbox/index.ts";
import type { Context } from "../core/runtime/context.ts";
import type { Packet } from "./network/packet.ts";

/**
 * Whatever receives a packet may send one, and a queue that loses its server tells its connection. So that the
 * parts need not import what calls them, `dispatcher.ts` hands them both ways back in their context.
 */
export interface WosContext extends Context {
  /** Acts on a packet for a node of this deployment. */
  dispatch(context: WosContext, packet: Packet): Promise<void>;
  /** What the mailboxes behind WOS queues call. */
  outletFor(context: WosContext): Outlet;
}
