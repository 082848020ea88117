/** Registering queue servers (the paper's section 3.1). */

import * as v from "valibot";
import { removeHolding } from "../../core/connection/holdings.ts";
import { hasUnanswered } from "../../core/mailbox/index.ts";
import { quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { Mqid, Version } from "../codec/schemas.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import {
  announceSlot,
  connectionlessQueues,
  mqidOf,
  newTimestamp,
  type Queue,
  queueOf,
  queueWith,
} from "../queues/names.ts";
import { collectLeftovers, withCommandsWaiting } from "../queues/succession.ts";
import { registerNode } from "../search/warehouse.ts";
import { endRegistration } from "../socket/outlet.ts";
import { type Method, type MethodCall, method } from "./method.ts";
import { acknowledgeHanded, cancelWait } from "./receive.ts";
import { isInScope, outOfScope, serve, servedUnlessClosed, unknownQueue } from "./serving.ts";

const MAX_CONNECTIONLESS_QUEUES = 64;

async function tryRegister(call: MethodCall, queue: Queue): Promise<{ mqid: string } | undefined> {
  if (!isInScope(call, queue)) throw outOfScope();
  const [mqid] = await Promise.all([mqidOf(call.context, queue), registerNode(call.context, call.node)]);
  if (!(await serve(call, queue, mqid))) return undefined;
  await collectLeftovers(queueMailbox(call.context, queue), queue);
  return { mqid };
}

async function register(call: MethodCall, queue: Queue): Promise<{ mqid: string }> {
  const registered = await tryRegister(call, queue);
  if (registered) return registered;
  const version = queue.version && ` for ${quote(queue.version)}`;
  throw new WosError("already-registered", `the ${queue.type} queue${version} on ${queue.node} has a server`);
}

/** Takes the queue with the oldest commands waiting, or the default one, or one with replies, or any other. */
async function registerConnectionless(call: MethodCall, version: string): Promise<{ mqid: string }> {
  const { context, node } = call;
  const [first, ...others] = await connectionlessQueues(context, node, version);
  const urgency = ({ record }: (typeof others)[number]): number =>
    record.reader ? 0 : hasUnanswered(record.main) ? 2 : 1;
  const oldestFirst = withCommandsWaiting([first, ...others]).reverse();
  const preferred = new Set([...oldestFirst, first, ...others.sort((a, b) => urgency(b) - urgency(a))]);
  const existing = [...preferred].map(({ queue }) => queue);

  if (call.session.principal.scope)
    return register(call, existing.find((queue) => isInScope(call, queue)) ?? first.queue);
  for (let slot = 0; slot < MAX_CONNECTIONLESS_QUEUES; slot++) {
    const queue = existing[slot] ?? queueOf(node, "connectionless", version, slot);
    if (slot >= existing.length) await announceSlot(context, queue, slot);
    const registered = await tryRegister(call, queue);
    if (registered) return registered;
  }
  throw new WosError(
    "limit-exceeded",
    `${node} is at the limit of ${MAX_CONNECTIONLESS_QUEUES} servers for one version`,
  );
}

export const REGISTRATION: Readonly<Record<string, Method>> = {
  WOS_RegisterRequestServer: method({}, (call) => register(call, queueOf(call.node, "request"))),

  WOS_RegisterReplyServer: method({}, (call) => register(call, queueOf(call.node, "reply"))),

  WOS_RegisterConnectionServer: method({ version: Version }, (call, { version }) =>
    register(call, queueOf(call.node, "connection-request", version)),
  ),

  WOS_RegisterConnectionlessServer: method(
    { version: Version, mqid: v.nullish(Mqid), repliesOnly: v.nullish(v.boolean()) },
    async (call, { version, mqid, repliesOnly }) => {
      const { context, node } = call;
      if (mqid) {
        const queue = await queueWith(context, node, mqid);
        if (queue?.type !== "connectionless" || queue.version !== version) throw unknownQueue(call, mqid);
        return register(call, queue);
      }
      if (!repliesOnly) return registerConnectionless(call, version);
      return register(call, queueOf(node, "connectionless", version, await newTimestamp(context)));
    },
  ),

  WOS_Unregister: method(
    { mqid: Mqid, acknowledge: v.nullish(v.boolean(), true) },
    async (call, { mqid, acknowledge }) => {
      const serving = await servedUnlessClosed(call, mqid);
      if (!serving) return null;
      const { mailbox, holding, record } = serving;
      await cancelWait(call, serving);
      // While a wait is open, whatever has been handed out since is still on its way to the application.
      if (acknowledge && !record.wait) await acknowledgeHanded(call, serving);
      await endRegistration(call.context, mailbox.id, holding.epoch);
      await removeHolding(call.context, call.session.connection, holding);
      return null;
    },
  ),
};
