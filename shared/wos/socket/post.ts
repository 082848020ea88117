/** Posting JSON-RPC responses to a WOS socket. */

import { orClose, type Persistence } from "../../core/connection/patience.ts";
import type { Ports, Posted } from "../../core/ports.ts";
import { messagesFor, type Response } from "../codec/rpc.ts";

export async function postResponse(
  ports: Ports,
  connection: string,
  response: Response | readonly Response[],
  persistence: Persistence,
): Promise<Posted> {
  for (const text of messagesFor(JSON.stringify(response), ports.randomId())) {
    const result = await persistence(ports, connection, () => ports.sockets.wos.post(connection, text));
    if (result !== "sent") return result;
  }
  return "sent";
}

/** For an answer that nothing will send again. A client that cannot take it is cut off, not left waiting. */
export async function postOrCut(
  ports: Ports,
  connection: string,
  response: Response | readonly Response[],
): Promise<boolean> {
  return (await postResponse(ports, connection, response, orClose("wos"))) === "sent";
}
