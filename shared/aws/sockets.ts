/** The `Sockets` port, on API Gateway's management API. */

import {
  ApiGatewayManagementApiClient,
  type ApiGatewayManagementApiClientConfig,
  ApiGatewayManagementApiServiceException,
  DeleteConnectionCommand,
  GetConnectionCommand,
  PostToConnectionCommand,
} from "@aws-sdk/client-apigatewaymanagementapi";
import type { Ports, Posted, Sockets } from "../core/ports.ts";
import { pooledClient } from "./client-config.ts";
import { backOff } from "./clock.ts";
import { Links, type Repeatability } from "./links.ts";

const GONE = 410;
const BUSY = 429;
const BUSY_RETRIES = 3;
/** The gateway's 429 can last for seconds, which the SDK's usual three attempts do not span. */
const THROTTLED_ATTEMPTS = 6;

interface Clients {
  /** The SDK's retries could deliver a post twice. */
  readonly once: ApiGatewayManagementApiClient;
  readonly retrying: ApiGatewayManagementApiClient;
}

/** Both APIs' connections as an operator reaches them, by a stack's outputs. */
export function socketsFromOutputs(
  outputs: Readonly<Record<string, string | undefined>>,
  config: ApiGatewayManagementApiClientConfig = {},
): Ports["sockets"] {
  const socketsAt = (output: string): Sockets =>
    new GatewaySockets(() => {
      const endpoint = outputs[output];
      if (endpoint) return endpoint;
      throw new Error(`Connections cannot be closed without the output ${output}. Add it to the stack.`);
    }, config);
  return { apex: socketsAt("ApexManagementEndpoint"), wos: socketsAt("WosManagementEndpoint") };
}

export class GatewaySockets implements Sockets {
  private readonly endpoint: () => string;
  private readonly config: ApiGatewayManagementApiClientConfig;
  private readonly links: Links;
  private opened?: Clients;

  /** `endpoint` is asked for on first use, as not every function talks to every API. */
  constructor(
    endpoint: () => string,
    config: ApiGatewayManagementApiClientConfig = {},
    links: Links = new Links(),
  ) {
    this.config = config;
    this.links = links;
    this.endpoint = endpoint;
  }

  async post(connection: string, text: string): Promise<Posted> {
    const input = { ConnectionId: connection, Data: Buffer.from(text) };
    for (let attempt = 0; ; attempt++) {
      try {
        await this.clients.once.send(new PostToConnectionCommand(input));
        return "sent";
      } catch (error) {
        if (statusOf(error) === GONE) return "gone";
        if (statusOf(error) !== BUSY) throw error;
      }
      if (attempt === BUSY_RETRIES) return "busy";
      await backOff(attempt);
    }
  }

  isOpen(connection: string): Promise<boolean> {
    return wasThere(this.clients.retrying.send(new GetConnectionCommand({ ConnectionId: connection })));
  }

  async close(connection: string): Promise<void> {
    await wasThere(this.clients.retrying.send(new DeleteConnectionCommand({ ConnectionId: connection })));
  }

  private get clients(): Clients {
    const open = (kind: Repeatability, maxAttempts: number): ApiGatewayManagementApiClient =>
      pooledClient(
        this.links.pool(kind),
        (own) =>
          new ApiGatewayManagementApiClient({
            ...own,
            ...this.config,
            endpoint: this.endpoint(),
            maxAttempts,
          }),
      );
    this.opened ??= { once: open("at-most-once", 1), retrying: open("repeatable", THROTTLED_ATTEMPTS) };
    return this.opened;
  }
}

async function wasThere(call: Promise<unknown>): Promise<boolean> {
  try {
    await call;
    return true;
  } catch (error) {
    if (statusOf(error) === GONE) return false;
    throw error;
  }
}

function statusOf(error: unknown): number | undefined {
  return error instanceof ApiGatewayManagementApiServiceException
    ? error.$metadata.httpStatusCode
    : undefined;
}
