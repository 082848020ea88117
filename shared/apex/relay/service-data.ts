/** The datagrams that services send. No I/O. */

import { formatOperation } from "../codec/operations.ts";
import type { Option } from "../codec/types.ts";
import { element } from "../codec/xml.ts";
import type { Copy } from "./copy.ts";
import type { ApexContext } from "./service.ts";

/** The payload of a datagram from a service. `xml` is the service's own, and so well-formed. */
export function servicePayload(
  from: string,
  to: string,
  xml: string,
  options: readonly Option[] = [],
): string {
  return formatOperation({
    type: "data",
    originator: { identity: from, options: [] },
    recipients: [{ identity: to, options: [] }],
    options,
    content: "#Content",
    inline: element("data-content", { Name: "Content" }, xml),
  });
}

/** A live datagram from a service. */
export function serviceCopy({ randomId }: ApexContext, from: string, to: string, xml: string): Copy {
  const id = randomId();
  const payload = servicePayload(from, to, xml);
  return { id, key: id, originator: from, recipient: to, payload, held: false, lane: "priority" };
}
