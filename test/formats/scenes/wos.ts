/** Scenes of what WOS stores for a node, a wait and a connection's end. `../wos.test.ts` takes them up. */

import { SECOND } from "../../../shared/core/limits.ts";
import type { Relay } from "../relay.ts";
import { ALPHA, BETA, dieAfterWriting, note, register, sendToBeta, VERSION as version } from "./stage.ts";

/** Connects alpha to beta, and gives the MQIDs of the two ends. */
async function connect(relay: Relay): Promise<{ caller: string; callee: string }> {
  const [alpha, beta] = [relay.client(ALPHA), relay.client(BETA)];
  const listening = await beta.call("WOS_RegisterConnectionServer", { version });
  await alpha.call("WOSP_SetupConnection", { host: BETA, version, timeout: 30 });
  const { mqid: callee } = await beta.call("WOS_GetMessage", { mqid: listening.mqid });
  await beta.call("WOSP_AcceptConnection", { mqid: callee });
  await beta.call("WOS_Unregister", { mqid: listening.mqid });
  return { caller: JSON.parse(alpha.inbox.pop()).result.mqid, callee };
}

export const WOS_SCENES = {
  /** Beta's default queue has lost its server, so a message with a key went to the second, which has handled it. */
  async dispatch(relay: Relay) {
    const [first, second] = [relay.client(BETA, "first"), relay.client(BETA, "second")];
    await register(first);
    const mqid = await register(second);
    await first.leave();
    const message = { host: BETA, version, triplets: note("once"), key: "the-key" };
    const sent = await relay.client(ALPHA).call("WOSP_SendMessage", message);
    const { id } = await second.call("WOS_GetMessage", { mqid });
    await second.call("WOS_Acknowledge", { mqid, id });
    return { mqid, message, sent };
  },

  /** Alpha has learnt that beta serves the version, and beta has left since. */
  async warehouse(relay: Relay) {
    const beta = relay.client(BETA);
    await register(beta);
    await relay.client(ALPHA).call("WOSRP_Request", { host: BETA, version });
    await beta.leave();
  },

  /** Beta's wait of 20 s was answered by a message, and its next, of 100 s, is open. */
  async waits(relay: Relay) {
    const beta = relay.client(BETA);
    const mqid = await register(beta);
    await beta.call("WOS_WaitForMessage", { mqid, timeout: 20 });
    await sendToBeta(relay, "first");
    beta.inbox.pop();
    await beta.call("WOS_WaitForMessage", { mqid, timeout: 100 });
  },

  /** A handler died after it had chosen a message to answer beta's get, and before it could post it. */
  async answering(relay: Relay) {
    const beta = relay.client(BETA);
    const mqid = await register(beta);
    await sendToBeta(relay, "unposted");
    await dieAfterWriting(relay, "answering", () => beta.call("WOS_GetMessage", { mqid }));
    return { mqid };
  },

  /** Beta left a connection with a message unread, and its end has just been removed. */
  async discarded(relay: Relay) {
    const { caller, callee } = await connect(relay);
    await relay.client(ALPHA).call("WOSP_SendMessage", { mqid: caller, triplets: note("never read") });
    await relay.client(BETA).leave();
    await relay.advance(5 * SECOND);
    return { caller, callee };
  },

  /** Beta agreed to close a connection, and the handler died as it began to remove beta's end. */
  async dismissed(relay: Relay) {
    const { caller, callee } = await connect(relay);
    const beta = relay.client(BETA);
    await relay.client(ALPHA).call("WOSP_SendMessage", { mqid: caller, close: "request" });
    const { id } = await beta.call("WOS_GetMessage", { mqid: callee });
    await beta.call("WOS_Acknowledge", { mqid: callee, id });
    await dieAfterWriting(relay, "dismissed", () =>
      beta.call("WOSP_SendMessage", { mqid: callee, close: "acknowledge" }),
    );
    return { caller, callee };
  },
};
