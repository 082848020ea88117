/** Wires the parts of the layer together. None of them imports this file. */

import type { Context } from "../core/runtime/context.ts";
import { receiveConnect, receiveOnConnection } from "./connections/packets.ts";
import type { WosContext } from "./context.ts";
import { receiveFileGrant, receiveFileRequest } from "./files/files.ts";
import type { Packet } from "./network/packet.ts";
import { receiveConnectionless } from "./queues/connectionless.ts";
import { receiveReply, receiveRequest } from "./search/engine.ts";
import { outletFor } from "./socket/outlet.ts";

export function wosContext(context: Context): WosContext {
  return { ...context, dispatch, outletFor };
}

/** The paper's Message Manager: determines the type, and with it the queue (section 3.2). */
function dispatch(context: WosContext, packet: Packet): Promise<void> {
  switch (packet.kind) {
    case "request":
      return receiveRequest(context, packet);
    case "reply":
      return receiveReply(context, packet);
    case "connectionless":
      return receiveConnectionless(context, packet);
    case "connect":
      return receiveConnect(context, packet);
    case "accept":
    case "reject":
    case "broken":
    case "connection":
      return receiveOnConnection(context, packet);
    case "file-request":
      return receiveFileRequest(context, packet);
    case "file-grant":
      return receiveFileGrant(context, packet);
  }
}
