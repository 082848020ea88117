import { handleApexEvent } from "../shared/apex/socket/session.ts";
import type { GatewayEvent } from "../shared/aws/gateway-events.ts";
import { serveSession } from "../shared/aws/gateway-session.ts";
import { awsPorts } from "../shared/aws/ports.ts";

const ports = awsPorts(process.env);

export function handler(event: GatewayEvent): Promise<{ statusCode: number }> {
  return serveSession(ports, "apex", event, handleApexEvent);
}
