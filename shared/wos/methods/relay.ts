/** What a peer deployment may call, under the policies of RFC 3340 section 4.5.2. */

import { MAX_PAYLOAD_BYTES } from "../../core/limits.ts";
import { MAX_RELAYS } from "../../core/mesh/link.ts";
import { listPeers } from "../../core/mesh/routes.ts";
import { isWithin } from "../../core/values/address.ts";
import { byteLength } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { Host, Text } from "../codec/schemas.ts";
import { parseStream } from "../codec/stream.ts";
import { decodePacket, flowOfPacket, type Packet } from "../network/packet.ts";
import { isHosted, send } from "../network/send.ts";
import { type Method, type MethodCall, method } from "./method.ts";

async function requireMayRelay({ context, session }: MethodCall, { from, to }: Packet): Promise<void> {
  const peer = session.principal.name;
  if (isHosted(context, from) && isHosted(context, to)) {
    throw new WosError("forbidden", `no peer may speak for ${from} within its own deployment`);
  }
  if (isWithin(from, peer) && !isHosted(context, from)) return;
  if ((await listPeers(context.table)).some(({ domain, trusted }) => domain === peer && trusted)) return;
  throw new WosError("forbidden", `${peer} is not a trusted intermediary, so it may not relay for ${from}`);
}

export const RELAYING: Readonly<Record<string, Method>> = {
  WOSRP_Bind: method({ domain: Host }, async ({ session }, { domain }) => {
    if (domain !== session.principal.name)
      throw new WosError("forbidden", `this token may not bind as ${domain}`);
    return null;
  }),

  WOSRP_Relay: method({ packet: Text }, async (call, params) => {
    const packet = decodePacket(params.packet);
    await requireMayRelay(call, packet);
    if ("stream" in packet) {
      if (byteLength(packet.stream) > MAX_PAYLOAD_BYTES + "!!\n".length) {
        throw new WosError("invalid-params", `the stream is past the limit of ${MAX_PAYLOAD_BYTES} bytes`);
      }
      parseStream(packet.stream);
    }
    const relays = (packet.relays ?? 0) + 1;
    if (relays >= MAX_RELAYS)
      throw new WosError("no-route", `the packet has passed through ${relays} deployments`);

    // The peer will send again whatever fails, and what stands behind it must not get ahead.
    const { stalled } = call.exchange;
    const flow = flowOfPacket(packet);
    if (stalled.has(flow))
      throw new WosError("queue-full", "an earlier packet of this version between these nodes was not taken");
    stalled.add(flow);
    await send(call.context, { ...packet, relays, retry: true });
    stalled.delete(flow);
    return null;
  }),
};
