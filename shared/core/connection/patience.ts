/** What is done when the gateway refuses a post with 429, because it throttles or because the client is not reading. */

import { SECOND } from "../limits.ts";
import type { Api, Ports, Posted } from "../ports.ts";

/** The gateway throttles posts for a second or two at a time. A longer refusal means a client that is not reading. */
const PATIENCE_MS = 3 * SECOND;
const PAUSE_MS = 200;
/** A client that has stopped reading is not waited for again, or it would slow everyone who sends to it. */
const STALLED_FOR_MS = 10 * SECOND;

/** How often a post is tried. */
export type Persistence = (ports: Ports, connection: string, post: () => Promise<Posted>) => Promise<Posted>;

/** For what stays stored, and is posted again by a timer. */
export const once: Persistence = (_ports, _connection, post) => post();

/** `post` is called anew for each try, so that it can leave out whatever has expired meanwhile. */
export const patiently: Persistence = async ({ clock, memory }, connection, post) => {
  const isStalled = clock.now() < (memory.stalled.get(connection) ?? -Infinity) + STALLED_FOR_MS;
  let result = await post();
  const until = clock.now() + (isStalled ? 0 : PATIENCE_MS);
  while (result === "busy" && clock.now() < until) {
    await clock.sleep(PAUSE_MS);
    result = await post();
  }
  if (result === "busy") memory.stalled.set(connection, clock.now());
  else memory.stalled.delete(connection);
  return result;
};

/**
 * The rule for a slow socket, wherever its client would not learn otherwise that it has missed something: a socket that
 * takes no post for three seconds is closed, and its client catches up when it reconnects. "busy" means that it was.
 */
export function orClose(api: Api): Persistence {
  return async (ports, connection, post) => {
    const result = await patiently(ports, connection, post);
    if (result === "busy") await ports.sockets[api].close(connection);
    return result;
  };
}
