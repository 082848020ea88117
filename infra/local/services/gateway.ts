/** The stand-in for API Gateway's management API. */

import { arn } from "../account.ts";
import type { ConnectionInfo, CutOptions, Reachability } from "../types.ts";
import type { SocketApi } from "./gateway-api.ts";
import type { Connection } from "./gateway-connection.ts";
import {
  type AwsRequest,
  type AwsResponse,
  json,
  type Operation,
  type Service,
  ServiceError,
  unsupported,
} from "./service.ts";

const PATH = /^\/execute-api\/(\w+)\/([^/]+)\/(?:@|%40)connections\/([^/?]+)$/;

const OPERATIONS: Record<string, { action: string; run(connection: Connection, body: Buffer): AwsResponse }> =
  {
    POST: {
      action: "PostToConnection",
      run(connection, body) {
        connection.post(body);
        return { status: 200, headers: {}, body: "" };
      },
    },
    GET: {
      action: "GetConnection",
      run: ({ connectedAt, lastActiveAt }) =>
        json(200, {
          connectedAt: new Date(connectedAt),
          lastActiveAt: new Date(lastActiveAt),
          identity: { sourceIp: "127.0.0.1" },
        }),
    },
    DELETE: {
      action: "DeleteConnection",
      run(connection) {
        connection.close();
        return { status: 204, headers: {}, body: "" };
      },
    },
  };

/** A deployment's WebSocket APIs, and the management API by which functions reach their connections. */
export class Gateway implements Service {
  readonly denial = { status: 403, code: "ForbiddenException" };
  readonly apis = new Map<string, SocketApi>();

  connections(): ConnectionInfo[] {
    return this.all().map(({ info }) => info);
  }

  cut(options: CutOptions): number {
    const { name, connectionId } = options;
    const chosen = this.all()
      .filter(({ info }) => name === undefined || info.context.name === name)
      .filter(({ info }) => connectionId === undefined || info.id === connectionId);
    for (const connection of chosen) connection.cut(options);
    return chosen.length;
  }

  setReachable(mode: Reachability): void {
    for (const api of this.apis.values()) api.setReachable(mode);
  }

  read(request: AwsRequest): Operation {
    const [, apiId = "", stage, id] = PATH.exec(request.url) ?? [];
    const operation = OPERATIONS[request.method];
    if (!id || !operation) throw unsupported(request);
    const connectionId = decodeURIComponent(id);
    const resource = arn("execute-api", `${apiId}/${stage}/${request.method}/@connections/${connectionId}`);
    return {
      action: operation.action,
      needs: [{ action: "execute-api:ManageConnections", resource }],
      serve: async () => {
        const api = this.apis.get(apiId);
        if (!api || api.stage?.name !== stage)
          throw new ServiceError(403, "ForbiddenException", "No such API or stage.");
        const connection = api.connections.get(connectionId);
        if (!connection) throw new ServiceError(410, "GoneException", "The connection is gone.");
        return operation.run(connection, request.body);
      },
    };
  }

  private all(): Connection[] {
    return [...this.apis.values()].flatMap((api) => [...api.connections.values()]);
  }
}
