/** How a queue's messages come out as the answers to waits, and what happens when its server has gone. */

import { endConnection } from "../../core/connection/holdings.ts";
import { once, patiently } from "../../core/connection/patience.ts";
import { leaveMailbox, type Outlet, readMailbox } from "../../core/mailbox/index.ts";
import { type CallId, success } from "../codec/rpc.ts";
import { awaitNextServer, discardIfRemoved } from "../connections/lifecycle.ts";
import type { WosContext } from "../context.ts";
import { messageIn } from "../network/packet.ts";
import { launchDefaultServer } from "../queues/default-servers.ts";
import { queueMailbox } from "../queues/mailboxes.ts";
import { queueNamed } from "../queues/names.ts";
import { passToAnotherServer } from "../queues/succession.ts";
import { serveLeftovers } from "../search/engine.ts";
import { postResponse } from "./post.ts";

/** A wait as the mailbox stores it: unique, and holding the id of the call to answer. */
export function waitFor(context: WosContext, call: CallId): string {
  return JSON.stringify([context.randomId(), call]);
}

/** Ends a registration. A connection then waits `graceMs` for its next server. */
export async function endRegistration(
  context: WosContext,
  id: string,
  epoch: string,
  graceMs?: number,
): Promise<void> {
  const mailbox = queueMailbox(context, id);
  const record = await readMailbox(mailbox);
  if (record.epoch !== epoch || !record.name) return;
  const queue = queueNamed(record.name);
  await leaveMailbox(mailbox, epoch);
  if (queue.type === "connection") await awaitNextServer(context, queue, graceMs);
}

/** Ends every registration of a socket that has closed. */
export function endRegistrations(context: WosContext, connection: string, graceMs?: number): Promise<void> {
  return endConnection(context, connection, ({ subject, epoch }) =>
    endRegistration(context, subject, epoch, graceMs),
  );
}

export function outletFor(context: WosContext): Outlet {
  return {
    async deliver(_mailbox, { connection = "", wait = "" }, [entry]) {
      const [, call] = JSON.parse(wait);
      // A message that cannot be posted goes back to its queue, but the end of a wait is decided only once.
      const result = entry
        ? await postResponse(context, connection, success(call, messageIn(entry)), once)
        : await postResponse(context, connection, success(call, null), patiently);
      return { sent: entry && result === "sent" ? 1 : 0, result };
    },

    async lost({ id }, { epoch = "", connection = "" }) {
      await endRegistration(context, id, epoch);
      await endRegistrations(context, connection);
    },

    /** Another server of the version comes first, then the operator's function, and last the Search Engine. */
    async unattended(mailbox, record) {
      if (!record.name || (await passToAnotherServer(mailbox, record))) return undefined;
      const queue = queueNamed(record.name);
      if (queue.type === "connection" && (await discardIfRemoved(context, queue))) return undefined;
      return (await launchDefaultServer(mailbox, queue)) ?? serveLeftovers(context, queue);
    },
  };
}
