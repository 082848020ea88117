/** WOS packets from deployment to deployment, as calls on the peer's WOS socket. */

import * as v from "valibot";
import { ANSWER_WITHIN_MS, type Link, LinkDown } from "../../core/mesh/link.ts";
import type { Outbound, PeerProtocol } from "../../core/mesh/peer-session.ts";
import { messagesFor } from "../codec/rpc.ts";
import { decodePacket, flowOfPacket, type Packet } from "./packet.ts";
import { isPerishable } from "./send.ts";

/** The reasons for which a refused packet is tried again. Any other refusal is final. */
const TEMPORARY: readonly string[] = ["queue-full", "limit-exceeded", "internal"];

const Responses = v.array(
  v.object({ id: v.number(), error: v.optional(v.object({ data: v.object({ reason: v.string() }) })) }),
);

interface OutboundPacket extends Outbound {
  readonly packet: Packet;
}

/** Makes the calls as one batch, and gives for each the reason that it failed, if it did. */
async function callAll(
  link: Link,
  method: string,
  params: readonly object[],
): Promise<(string | undefined)[]> {
  const batch = params.map((each, id) => ({ jsonrpc: "2.0", id, method, params: each }));
  for (const text of messagesFor(JSON.stringify(batch), "batch")) link.send(text);
  const reasons = new Map<number, string | undefined>();
  // A peer that is slow answers in instalments.
  while (reasons.size < batch.length) {
    const parsed = v.safeParse(
      v.pipe(v.string(), v.parseJson(), Responses),
      await link.next(ANSWER_WITHIN_MS),
    );
    const isNew = ({ id }: { id: number }): boolean => batch[id] !== undefined && !reasons.has(id);
    if (!parsed.success || parsed.output.length === 0 || !parsed.output.every(isNew))
      throw new LinkDown("the peer sent something other than the answers to our calls");
    for (const { id, error } of parsed.output) reasons.set(id, error?.data.reason);
  }
  return batch.map(({ id }) => reasons.get(id));
}

export const wosProtocol: PeerProtocol<OutboundPacket> = {
  // The peer takes them one after another, within the time that we wait.
  maxAtOnce: 20,

  unpack(entry) {
    const packet = decodePacket(entry.body);
    return { entry, packet, flow: flowOfPacket(packet), payer: packet.from, durable: !isPerishable(packet) };
  },

  async greet(domain, link) {
    const [reason] = await callAll(link, "WOSRP_Bind", [{ domain }]);
    if (reason) throw new LinkDown(`the peer refused to bind ${domain}`);
  },

  async send({ clock, log }, link, _mailbox, outbound) {
    const outgoing = outbound.filter(({ entry }) => clock.now() < (entry.expiresAt ?? Infinity));
    if (outgoing.length === 0) return [];
    const reasons = await callAll(
      link,
      "WOSRP_Relay",
      outgoing.map(({ entry }) => ({ packet: entry.body })),
    );
    return outgoing.filter(({ packet: { kind, to } }, index) => {
      const reason = reasons[index];
      if (reason && !TEMPORARY.includes(reason))
        log.error("a peer refused a packet for good", { kind, to, reason: reason.slice(0, 40) });
      return reason !== undefined && TEMPORARY.includes(reason);
    });
  },

  async drop({ log }, _mailbox, { packet: { kind, to } }) {
    log.debug("dropped a packet that does not wait for a peer", { kind, to });
  },
};
