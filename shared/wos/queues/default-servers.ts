/** Launching a queue's default server when it has messages and no server (the paper's section 2.6). */

import { issueToken } from "../../core/identity/tokens.ts";
import { forgetLaunch, LONGEST_RUN_MS, launchReader, type Mailbox } from "../../core/mailbox/index.ts";
import type { DefaultServer, Settings } from "../../core/settings.ts";
import type { LaunchEvent } from "../codec/types.ts";
import { mqidOf, type Queue, takesOnlyReplies } from "./names.ts";

export function defaultServerFor({ defaultServers = [] }: Settings, queue: Queue): DefaultServer | undefined {
  // A queue that takes only replies is read by the application that asked for them, so nothing is launched.
  if (takesOnlyReplies(queue)) return undefined;
  const weight = ({ version, node, queueType }: DefaultServer): number =>
    (version ? 4 : 0) + (node ? 2 : 0) + (queueType ? 1 : 0);
  return defaultServers
    .filter(({ queueType }) =>
      queueType
        ? queueType === queue.type
        : queue.type === "connectionless" || queue.type === "connection-request",
    )
    .filter(
      ({ version = queue.version, node = queue.node }) => version === queue.version && node === queue.node,
    )
    .sort((a, b) => weight(b) - weight(a))[0];
}

/** Gives the time at which to look again, or nothing if the queue has no default server. */
export async function launchDefaultServer(mailbox: Mailbox, queue: Queue): Promise<number | undefined> {
  const { context, id } = mailbox;
  const { table, clock, settings } = context;
  const { functionArn } = defaultServerFor(settings, queue) ?? {};
  if (!functionArn) return undefined;
  return launchReader(mailbox, async () => {
    const { node, type, version } = queue;
    const now = clock.now();
    const expiresAt = now + LONGEST_RUN_MS;
    const { token } = await issueToken(table, {
      domain: settings.domain,
      kind: "node",
      name: node,
      now,
      expiresAt,
      queue: id,
    });
    const mqid = type === "connection" ? String(queue.slot) : await mqidOf(context, queue);
    const event: Omit<LaunchEvent, "wosUrl"> = {
      token,
      expiresAt,
      node,
      queue: { type, version: version || undefined, mqid },
    };
    await context.launcher.launch(functionArn, event, "wosUrl");
  });
}

/** The server has acknowledged a message or found the queue empty, so the next launch need not wait. */
export async function noteProgress(mailbox: Mailbox, queue: Queue): Promise<void> {
  if (defaultServerFor(mailbox.context.settings, queue)) await forgetLaunch(mailbox);
}
