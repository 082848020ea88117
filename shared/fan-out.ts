/** The fan-out function's event: a share of a large topic's subscribers to be served. */

import { apexContext } from "./apex/services/index.ts";
import { type FanOutJob, serveShare } from "./apex/services/pubsub/fan-out.ts";
import type { Ports } from "./core/ports.ts";
import { withContext } from "./core/runtime/context.ts";

export function handleFanOut(ports: Ports, job: FanOutJob): Promise<void> {
  return withContext(ports, (context) => serveShare(apexContext(context), job));
}
