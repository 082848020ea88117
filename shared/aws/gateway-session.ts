/** A session function: it finds out whose connection an event is about, and gives the event to a protocol. */

import { admit } from "../core/connection/admission.ts";
import { openedSession } from "../core/connection/revocation.ts";
import type { RemainderEvent, Session, SessionEvent } from "../core/connection/session.ts";
import type { Api, Ports } from "../core/ports.ts";
import type { Environment } from "./environment.ts";
import {
  contextOf,
  type GatewayEvent,
  handshakeHeaders,
  sessionEventOf,
  sessionOf,
} from "./gateway-events.ts";
import { identifier } from "./handshake.ts";
import { awsPorts } from "./ports.ts";

interface Reply {
  readonly statusCode: number;
  readonly body?: string;
  readonly headers?: Record<string, string>;
}

export type SessionHandler = (event: GatewayEvent | RemainderEvent) => Promise<Reply>;

const OK: Reply = { statusCode: 200 };
const REFUSALS = {
  revoked: { statusCode: 403, body: '{"message":"The token is not authorized."}' },
  "past-rate": { statusCode: 429, body: '{"message":"This identity is past its rate."}' },
} as const;

export function sessionHandler(
  env: Environment,
  api: Api,
  handle: (ports: Ports, event: SessionEvent) => Promise<void>,
): SessionHandler {
  const ports = awsPorts(env);
  const identify = identifier(env, api, ports.table, ports.log);

  /** An emulator may skip the authorizer, or pass on its context with `$connect` only. */
  async function sessionFor(event: GatewayEvent): Promise<Session | undefined> {
    const { eventType, connectionId, authorizer } = event.requestContext;
    if (authorizer?.name) return sessionOf(api, connectionId, authorizer);
    if (eventType !== "CONNECT") return openedSession(ports.table, connectionId);
    const principal = await identify(event);
    return principal && sessionOf(api, connectionId, contextOf(principal, event, ports.clock.now()));
  }

  return async (event) => {
    if (!("requestContext" in event)) return handle(ports, event).then(() => OK);
    const { eventType, connectionId } = event.requestContext;
    const session = await sessionFor(event);
    if (eventType === "CONNECT") {
      const admission = session ? await admit(ports, session) : "revoked";
      if (admission !== "admitted") return REFUSALS[admission];
    }
    if (session) await handle(ports, sessionEventOf(session, event));
    else if (eventType === "MESSAGE") await ports.sockets[api].close(connectionId);
    return eventType === "CONNECT" ? { ...OK, headers: handshakeHeaders(event) } : OK;
  };
}
