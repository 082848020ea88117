import type { SessionEvent } from "../core/connection/session.ts";
import { admit } from "../core/identity/revocation.ts";
import type { Api, Ports } from "../core/ports.ts";
import { type GatewayEvent, sessionEventOf } from "./gateway-events.ts";

/** Gives one of the gateway's events to a protocol, once the connection is recorded under its token. */
export async function serveSession(
  ports: Ports,
  api: Api,
  gatewayEvent: GatewayEvent,
  handle: (ports: Ports, event: SessionEvent) => Promise<void>,
): Promise<{ statusCode: number }> {
  const event = sessionEventOf(api, gatewayEvent);
  if (event.type === "connect" && !(await admit(ports, event.session))) return { statusCode: 403 };
  await handle(ports, event);
  return { statusCode: 200 };
}
