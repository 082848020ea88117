import { awsPorts } from "../shared/aws/ports.ts";
import { type FanOutJob, handleFanOut } from "../shared/fan-out.ts";

const ports = awsPorts(process.env);

export function handler(job: FanOutJob): Promise<void> {
  return handleFanOut(ports, job);
}
