/** The gateway never checks an open socket again, so a timer ends it when its token has expired. */

import type { Principal } from "../identity/tokens.ts";
import { CONNECTION_LIFETIME_MS, OVER_AFTER_MS } from "../limits.ts";
import type { Api, Ports } from "../ports.ts";
import { arm, type Timer } from "../runtime/deadlines.ts";
import type { Session } from "./session.ts";

export interface ExpiryTimer extends Timer {
  readonly type: "expiry";
  readonly api: Api;
  readonly connection: string;
}

export function hasExpired({ expiresAt = Infinity }: Principal, now: number): boolean {
  return expiresAt <= now;
}

/** For a new connection. Most need no timer, since the gateway ends them first. */
export async function armExpiry(ports: Ports, { api, connection, principal }: Session): Promise<void> {
  const now = ports.clock.now();
  const { expiresAt = Infinity } = principal;
  if (expiresAt >= now + CONNECTION_LIFETIME_MS) return;
  // A socket cannot be closed while its handshake is still running.
  const due = Math.max(expiresAt, now + OVER_AFTER_MS);
  await arm<ExpiryTimer>(ports, { type: "expiry", api, connection, due, rough: true });
}

export function onExpiryTimer({ sockets }: Ports, { api, connection }: ExpiryTimer): Promise<void> {
  return sockets[api].close(connection);
}
