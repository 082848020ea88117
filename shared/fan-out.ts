/** The fan-out function's event: a share of a large audience to be served. */

import { apexContext } from "./apex/services/index.ts";
import { onPresenceFanOut, type PresenceFanOut } from "./apex/services/presence/announce.ts";
import { onTopicFanOut, type TopicFanOut } from "./apex/services/pubsub/fan-out.ts";
import type { Charged } from "./core/audience/fan-out.ts";
import { metered } from "./core/connection/gate.ts";
import type { Ports } from "./core/ports.ts";
import { withContext } from "./core/runtime/context.ts";

export type FanOutJob = (TopicFanOut | PresenceFanOut) & Charged;

export function handleFanOut(ports: Ports, job: FanOutJob): Promise<void> {
  const serve = (own: Ports): Promise<void> =>
    withContext(own, (base) => {
      const context = apexContext(base);
      return job.type === "presence" ? onPresenceFanOut(context, job) : onTopicFanOut(context, job);
    });
  return job.payer ? metered(ports, job.payer, serve) : serve(ports);
}
