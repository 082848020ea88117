/** The stand-in for a WebSocket API: its handshake, its routes and their events. */

import { randomBytes } from "node:crypto";
import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import { ACCOUNT, arn, REGION, URL_SUFFIX } from "../account.ts";
import type { Cloud } from "../cloud.ts";
import { listen } from "../listen.ts";
import type { ConnectionInfo, Reachability } from "../types.ts";
import {
  type Handshake,
  handshakeOf,
  hasIdentitySources,
  type Verdict,
  verdictOf,
} from "./gateway-authorizer.ts";
import { Connection, MAX_MESSAGE_BYTES } from "./gateway-connection.ts";
import type { Invoked } from "./lambda.ts";
import { Throttle } from "./throttle.ts";

export interface Authorizer {
  readonly id: string;
  readonly functionArn: string;
  readonly identitySources: readonly string[];
}

export interface GatewayRoute {
  readonly key: string;
  readonly functionArn: string;
  readonly authorizer?: Authorizer;
  /** Whether the function's result goes to the client. */
  responds?: boolean;
}

export interface Stage {
  readonly name: string;
  readonly rate: number;
  readonly burst: number;
}

type Surroundings = Pick<Cloud, "clock" | "lambda">;
type EventFields = { eventType: string } & Record<string, unknown>;
type Reply = { statusCode?: number; body?: string; headers?: Record<string, string> } | null;

const INTEGRATION_TIMEOUT_MS = 29_000;
const DENIED = '{"Message":"User is not authorized to access this resource with an explicit deny"}';
const TIMED_OUT = "Endpoint request timed out";

/** One WebSocket API, with one stage, on a port of its own. */
export class SocketApi {
  readonly id = randomBytes(5).toString("hex");
  readonly domainName = `${this.id}.execute-api.${REGION}.${URL_SUFFIX}`;
  readonly routes = new Map<string, GatewayRoute>();
  readonly connections = new Map<string, Connection>();
  stage?: Stage;
  private reachability: Reachability = "up";
  private readonly cloud: Surroundings;
  private readonly selector: string;
  private readonly throttles = new Map<string, Throttle>();
  private readonly sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_MESSAGE_BYTES,
    handleProtocols: (_offered, request) => this.subprotocols.get(request) ?? false,
  });
  /** The gateway chooses no subprotocol by itself. It passes on the header that the integration returns. */
  private readonly subprotocols = new WeakMap<IncomingMessage, string | undefined>();

  /** `selector` is the member of a JSON message that names its route. */
  constructor(cloud: Surroundings, selector: string) {
    this.cloud = cloud;
    this.selector = selector;
  }

  /** Returns `host:port`. */
  open(port: number): Promise<string> {
    const server = createServer((_, response) => response.writeHead(426).end("This is a WebSocket API.\n"));
    server.on("upgrade", (request, socket, head) => {
      socket.on("error", () => socket.destroy());
      this.connect(request, socket, head).catch(() => refuse(socket, 500));
    });
    return listen(server, port);
  }

  setReachable(mode: Reachability): void {
    this.reachability = mode;
    for (const connection of [...this.connections.values()].filter(({ info }) => isPeer(info))) {
      connection.isSilenced = mode === "silent";
      if (mode === "down") connection.cut({});
    }
  }

  private async connect(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const stage = this.stage?.name;
    const path = request.url?.replace(/\?.*/s, "");
    if (!stage || (path !== "/" && path !== `/${stage}`)) return refuse(socket, 403);
    if (!this.admits("$connect")) return refuse(socket, 429);

    const route = this.routes.get("$connect");
    const handshake = handshakeOf(request);
    const stranger = { id: newId(), stage, context: {} };
    const context = route?.authorizer ? await this.authorize(route.authorizer, stranger, handshake) : {};
    if (typeof context === "number") return refuse(socket, context, context === 403 ? DENIED : undefined);

    const info = { ...stranger, context };
    if (route) {
      const invoked = await this.integrate(route, info, { eventType: "CONNECT" }, handshake);
      const { statusCode = 502, body, headers } = ("result" in invoked && (invoked.result as Reply)) || {};
      if (statusCode >= 300) return refuse(socket, statusCode, body);
      this.subprotocols.set(request, headers?.["Sec-WebSocket-Protocol"]);
    }
    if (isPeer(info) && this.reachability === "down") return refuse(socket, 503);
    // The connection is registered only now, so that a post during $connect gets 410, as on AWS.
    this.sockets.handleUpgrade(request, socket, head, (webSocket) => {
      const connection: Connection = new Connection(info, webSocket, this.cloud.clock, {
        message: (text) => void this.receive(connection, text),
        gone: () => this.connections.delete(info.id),
        disconnect: (code, reason) => this.disconnect(info, code, reason),
      });
      connection.isSilenced = isPeer(info) && this.reachability === "silent";
      this.connections.set(info.id, connection);
    });
    if (!this.connections.has(info.id)) this.disconnect(info, 1006, "The client left during the handshake");
  }

  private async authorize(
    authorizer: Authorizer,
    info: ConnectionInfo,
    handshake: Handshake,
  ): Promise<Verdict> {
    if (!hasIdentitySources(authorizer.identitySources, handshake)) return 401;
    const methodArn = this.arn(`${info.stage}/$connect`);
    const requestContext = this.requestContext("$connect", info, { eventType: "CONNECT" });
    const event = { type: "REQUEST", methodArn, ...handshake, requestContext };
    return verdictOf(
      await this.invoke(authorizer.functionArn, `authorizers/${authorizer.id}`, event),
      methodArn,
    );
  }

  /** Nothing waits for the message before, so one socket's handlers run side by side. */
  private async receive(connection: Connection, body: string): Promise<void> {
    const { info } = connection;
    const requestId = newId();
    const fail = (message: string): void =>
      connection.send(`{"message": "${message}", "connectionId":"${info.id}", "requestId":"${requestId}"}`);
    const route = this.routeOf(body);
    if (!route) return fail("Forbidden");
    if (!this.admits(route.key)) return fail("Too Many Requests");

    const invoked = await this.integrate(
      route,
      info,
      { eventType: "MESSAGE", requestId, messageId: newId() },
      { body },
    );
    if ("error" in invoked) return fail(invoked.error === TIMED_OUT ? TIMED_OUT : "Internal server error");
    const reply = (invoked.result as Reply)?.body;
    if (route.responds && reply) connection.send(reply);
  }

  private disconnect(info: ConnectionInfo, disconnectStatusCode: number, disconnectReason: string): void {
    const route = this.routes.get("$disconnect");
    if (route)
      void this.integrate(
        route,
        info,
        { eventType: "DISCONNECT", disconnectStatusCode, disconnectReason },
        {},
      );
  }

  private routeOf(body: string): GatewayRoute | undefined {
    const key = selectedKey(body, this.selector);
    return (key && !key.startsWith("$") && this.routes.get(key)) || this.routes.get("$default");
  }

  private admits(routeKey: string): boolean {
    if (!this.stage) return false;
    const throttle = this.throttles.get(routeKey) ?? new Throttle(this.stage.rate, this.stage.burst);
    this.throttles.set(routeKey, throttle);
    return throttle.admits();
  }

  private integrate(
    route: GatewayRoute,
    info: ConnectionInfo,
    fields: EventFields,
    rest: object,
  ): Promise<Invoked> {
    const requestContext = { ...this.requestContext(route.key, info, fields), authorizer: info.context };
    return this.invoke(route.functionArn, `${info.stage}/${route.key}`, {
      ...rest,
      requestContext,
      isBase64Encoded: false,
    });
  }

  private invoke(functionArn: string, source: string, event: object): Promise<Invoked> {
    const context = { "aws:SourceArn": this.arn(source), "aws:SourceAccount": ACCOUNT };
    const caller = { name: "gateway", principal: "apigateway.amazonaws.com", context };
    return new Promise((resolve, reject) => {
      const timer = setTimeout(resolve, INTEGRATION_TIMEOUT_MS, { error: TIMED_OUT });
      this.cloud.lambda
        .invoke(caller, functionArn, event)
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
  }

  private requestContext(routeKey: string, { id, stage }: ConnectionInfo, fields: EventFields): object {
    return {
      routeKey,
      stage,
      apiId: this.id,
      domainName: this.domainName,
      connectionId: id,
      requestId: newId(),
      requestTimeEpoch: Date.now(),
      messageDirection: "IN",
      identity: { sourceIp: "127.0.0.1" },
      ...fields,
    };
  }

  private arn(path: string): string {
    return arn("execute-api", `${this.id}/${path}`);
  }
}

function isPeer({ context }: ConnectionInfo): boolean {
  return context.kind === "peer";
}

function selectedKey(body: string, selector: string): string | undefined {
  if (!/^\s*\{/.test(body)) return undefined;
  try {
    return String(JSON.parse(body)[selector] ?? "");
  } catch {
    return undefined;
  }
}

function newId(): string {
  return `${randomBytes(11).toString("base64url")}=`;
}

function refuse(
  socket: Duplex,
  status: number,
  body = JSON.stringify({ message: STATUS_CODES[status] }),
): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json`;
  socket.end(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`, () => socket.destroy());
}
