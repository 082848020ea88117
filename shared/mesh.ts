/** The forwarder's entry: both protocols share the mesh queue. */

import { apexProtocol } from "./apex/relay/mesh/protocol.ts";
import { apexContext } from "./apex/services/index.ts";
import { forward } from "./core/mesh/forwarder.ts";
import { DIAL_WITHIN_MS, type Dial, type Dialer } from "./core/mesh/link.ts";
import type { OutboxRef } from "./core/mesh/outbox.ts";
import type { Peer } from "./core/mesh/routes.ts";
import type { Api, Ports } from "./core/ports.ts";
import { withContext } from "./core/runtime/context.ts";
import { checkFormat } from "./core/runtime/format.ts";
import { wosProtocol } from "./wos/network/protocol.ts";

export function handleMeshMessage(ports: Ports, dialer: Dialer, body: string): Promise<void> {
  const { v, ...ref }: OutboxRef & { v: unknown } = JSON.parse(body);
  checkFormat(v, "mesh message");
  return withContext(ports, (context) =>
    ref.api === "apex"
      ? forward(apexContext(context), apexProtocol, ref, dialer)
      : forward(context, wosProtocol, ref, dialer),
  );
}

/** Dials and greets a peer as the forwarder would. Throws `LinkDown` with the cause. */
export async function testPeer(
  dial: Dial,
  ownDomain: string,
  peer: Peer,
  api: Api,
  token: string,
): Promise<void> {
  const link = await dial(`${peer[`${api}Url`]}?batch=1`, token, DIAL_WITHIN_MS);
  try {
    await (api === "apex" ? apexProtocol : wosProtocol).greet(ownDomain, link);
  } finally {
    await link.close();
  }
}
