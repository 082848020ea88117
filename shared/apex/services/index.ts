/** The services that take data. The report service only sends, so it is not among them. */

import { accessService } from "./access/service.ts";
import { addressOf, type Service } from "./service.ts";

const SERVICES: readonly Service[] = [accessService];

export function serviceAt(identity: string, domain: string): Service | undefined {
  return SERVICES.find((service) => addressOf(service, domain) === identity);
}
