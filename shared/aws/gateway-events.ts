/** Between API Gateway's WebSocket events and the core's sessions. */

import type { Session, SessionEvent } from "../core/connection/session.ts";
import type { Principal } from "../core/identity/tokens.ts";
import type { Api } from "../core/ports.ts";
import { digest } from "../core/values/digest.ts";
import { SUBPROTOCOL, tokenAmong } from "../core/values/subprotocol.ts";

/** What the authorizer learns at `$connect`. The gateway repeats it, as strings, with every later event. */
export type SessionContext = Readonly<{
  kind: Principal["kind"];
  name: string;
  tokenId: string;
  batch: string;
  lean?: string;
  reasons?: string;
  signedInAt?: string;
  expiresAt?: string;
  rate?: string;
  scopeQueue?: string;
  scopeUntil?: string;
  instance?: string;
  connectedAt?: string;
}>;

export interface Handshake {
  readonly headers?: Readonly<Record<string, string | undefined>> | null;
  readonly queryStringParameters?: Readonly<Record<string, string | undefined>> | null;
}

/** An event of any route. Only a `$connect` event has the fields of the handshake. */
export interface GatewayEvent extends Handshake {
  readonly body?: string | null;
  readonly requestContext: {
    readonly eventType: "CONNECT" | "MESSAGE" | "DISCONNECT";
    readonly connectionId: string;
    readonly authorizer?: SessionContext;
    readonly disconnectStatusCode?: number;
  };
}

/** The gateway passes header names as the client wrote them. */
function headerOf({ headers }: Handshake, wanted: string): string {
  return Object.entries(headers ?? {}).find(([name]) => name.toLowerCase() === wanted)?.[1] ?? "";
}

function protocolsOf(handshake: Handshake): string[] {
  return headerOf(handshake, "sec-websocket-protocol")
    .split(",")
    .map((each) => each.trim());
}

/** The bearer token in the Authorization header, or else among the subprotocols, or else in the query. */
export function tokenOf(handshake: Handshake): string | undefined {
  return (
    /^Bearer +(\S+) *$/i.exec(headerOf(handshake, "authorization"))?.[1] ??
    tokenAmong(protocolsOf(handshake)) ??
    handshake.queryStringParameters?.token
  );
}

/** A browser fails a handshake whose answer chooses none of the subprotocols that it offered. */
export function handshakeHeaders(handshake: Handshake): Record<string, string> | undefined {
  return protocolsOf(handshake).includes(SUBPROTOCOL) ? { "Sec-WebSocket-Protocol": SUBPROTOCOL } : undefined;
}

export function contextOf(principal: Principal, handshake: Handshake, now: number): SessionContext {
  const { kind, name, tokenId, scope, signedInAt, expiresAt, rate } = principal;
  const { batch, lean, reasons, instance } = handshake.queryStringParameters ?? {};
  return {
    kind,
    name,
    tokenId,
    batch: String(batch === "1"),
    ...(lean === "1" && { lean: "true" }),
    ...(reasons === "1" && { reasons: "true" }),
    ...(signedInAt !== undefined && { signedInAt: String(signedInAt) }),
    ...(expiresAt !== undefined && { expiresAt: String(expiresAt) }),
    ...(rate !== undefined && { rate: String(rate) }),
    ...(scope && { scopeQueue: scope.queue, scopeUntil: String(scope.until) }),
    // With the name in the digest, nobody can pass for an instance of someone else.
    ...(instance && { instance: digest(name, instance), connectedAt: String(now) }),
  };
}

export function sessionOf(api: Api, connection: string, context: SessionContext): Session {
  const { kind, name, tokenId, signedInAt, expiresAt, rate, scopeQueue, scopeUntil } = context;
  const { batch, lean, reasons, instance, connectedAt } = context;
  return {
    api,
    connection,
    principal: {
      kind,
      name,
      tokenId,
      ...(signedInAt && { signedInAt: Number(signedInAt) }),
      ...(expiresAt && { expiresAt: Number(expiresAt) }),
      ...(rate && { rate: Number(rate) }),
      ...(scopeQueue && { scope: { queue: scopeQueue, until: Number(scopeUntil) } }),
    },
    batch: batch === "true",
    ...(lean && { lean: true }),
    ...(reasons && { wantsReasons: true }),
    ...(instance && { instance: { id: instance, connectedAt: Number(connectedAt) } }),
  };
}

export function sessionEventOf(session: Session, { requestContext, body }: GatewayEvent): SessionEvent {
  const { eventType, disconnectStatusCode } = requestContext;
  // This goes by the event's type and not by its route key, which a client can choose with the body of a message.
  switch (eventType) {
    case "CONNECT":
      return { type: "connect", session };
    case "MESSAGE":
      return { type: "message", session, text: body ?? "" };
    case "DISCONNECT":
      return { type: "disconnect", session, code: disconnectStatusCode };
  }
}
