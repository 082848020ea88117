/** Establishing connections (the paper's section 3.3). */

import * as v from "valibot";
import { SECOND } from "../../core/limits.ts";
import { WosError } from "../codec/error.ts";
import { Host, Mqid, Port, Seconds, Version } from "../codec/schemas.ts";
import { advance, type End, readEnd } from "../connections/ends.ts";
import { CONDITIONS, hasEnded } from "../connections/handshake.ts";
import { abandon, createEnd, removeEnd } from "../connections/lifecycle.ts";
import { newMessageId, send } from "../network/send.ts";
import { newTimestamp, queueOf } from "../queues/names.ts";
import { openCall, orWithdraw } from "../socket/calls.ts";
import { DEFERRED, type Method, type MethodCall, method } from "./method.ts";
import { isInScope, outOfScope, serve, served, unknownQueue } from "./serving.ts";

const DEFAULT_TIMEOUT_SECONDS = 30;

/** The end that a connection request names, unless the request has lapsed. */
async function requested(call: MethodCall, mqid: string): Promise<End> {
  const { context, node } = call;
  const known = await readEnd(context, { node, mqid });
  const lapsed = known?.state === "ringing" && known.answerBy <= context.clock.now();
  const end = lapsed ? await abandon(context, known, "ringing") : known;
  if (!end || hasEnded(end.state)) throw unknownQueue(call, mqid, end);
  if (!isInScope(call, end.queue)) throw outOfScope();
  if (end.isCaller) {
    throw new WosError(
      "wrong-state",
      `the connection ${mqid} is this node's own request, for its peer to decide`,
    );
  }
  return end;
}

export const CONNECTING: Readonly<Record<string, Method>> = {
  WOSP_SetupConnection: method(
    { host: Host, port: Port, version: Version, timeout: v.nullish(Seconds, DEFAULT_TIMEOUT_SECONDS) },
    async (call, { host, version, timeout }) => {
      const { context, session, node } = call;
      const due = context.clock.now() + Math.ceil(timeout * SECOND);
      const mqid = await newTimestamp(context);
      const queue = queueOf(node, "connection", version, mqid);
      const id = await newMessageId(context, node, mqid);
      // The end gets its server before a timer can remove it, which would leave the registration behind.
      await serve(call, queue, mqid);
      const end = await createEnd(context, {
        queue,
        mqid,
        state: "calling",
        isCaller: true,
        peer: host,
        request: id,
        answerBy: due,
      });
      const ref = { node, message: id };
      await openCall(
        context,
        { type: "setup", ...ref, due },
        { connection: session.connection, call: call.id, mqid },
      );
      try {
        await orWithdraw(context, ref, () =>
          send(context, {
            kind: "connect",
            id,
            from: node,
            to: host,
            version,
            replyTo: mqid,
            expiresAt: due,
          }),
        );
      } catch (error) {
        await abandon(context, end, "calling");
        throw error;
      }
      return DEFERRED;
    },
  ),

  WOSP_AcceptConnection: method({ mqid: Mqid }, async (call, { mqid }) => {
    const { context, node } = call;
    const known = await requested(call, mqid);
    // The end gets its server before it is open, so that no other application can adopt it in between.
    if (known.state !== "ringing" || !(await serve(call, known.queue, mqid))) await served(call, mqid);
    const { end, allowed } = await advance(context, known, "accept", () => ({ ttl: undefined }));
    // A rejection or the timeout may have cleared up before this call had registered.
    if (hasEnded(end.state)) await removeEnd(context, end);
    if (!allowed) throw new WosError("wrong-state", `the connection ${mqid} ${CONDITIONS[end.state]}`);
    const id = await newMessageId(context, node, mqid);
    await send(context, {
      kind: "accept",
      id,
      from: node,
      to: end.peer,
      version: end.queue.version,
      mqid: end.peerMqid ?? "",
      replyTo: mqid,
    });
    return null;
  }),

  WOSP_RejectConnection: method({ mqid: Mqid }, async (call, { mqid }) => {
    const end = await abandon(call.context, await requested(call, mqid), "ringing");
    if (end.state !== "abandoned")
      throw new WosError("wrong-state", `the connection ${mqid} has been accepted`);
    return null;
  }),

  WOSP_ResumeConnection: method({ mqid: Mqid }, async (call, { mqid }) => {
    const { end } = await served(call, mqid);
    if (!end) throw new WosError("invalid-params", `${mqid} is not a connection`);
    return { mqid, host: end.peer, version: end.queue.version };
  }),
};
