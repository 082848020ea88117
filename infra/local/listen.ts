/** Opens and closes the local stack's ports. */

import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";

const LOOPBACK = "127.0.0.1";
/** Hundreds of invocations or clients may connect in the same moment. */
const BACKLOG = 4096;

const servers: Server[] = [];

/** Listens on loopback only, and returns `host:port`. */
export async function listen(server: Server, port: number): Promise<string> {
  servers.push(server);
  try {
    await once(server.listen({ host: LOOPBACK, port, backlog: BACKLOG }), "listening");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    throw new Error(`Port ${port} is taken. Choose another with --port, or any free one with --port 0.`);
  }
  return `${LOOPBACK}:${(server.address() as AddressInfo).port}`;
}

/** Closes this thread's servers and their HTTP connections, at once. WebSockets stay open. */
export function stopListening(): void {
  for (const server of servers) server.close().closeAllConnections();
}
