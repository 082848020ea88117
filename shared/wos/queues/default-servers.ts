/** Launching a queue's default server when it has messages and no server (the paper's section 2.6). */

import { issueToken } from "../../core/identity/tokens.ts";
import { DAY, HOUR, MINUTE } from "../../core/limits.ts";
import type { Mailbox } from "../../core/mailbox/mailbox.ts";
import { mailboxKey } from "../../core/mailbox/record.ts";
import type { DefaultServer, Settings } from "../../core/settings.ts";
import { type Key, type Stored, ttlAt } from "../../core/table.ts";
import type { LaunchEvent } from "../codec/types.ts";
import { mqidOf, type Queue, takesOnlyReplies } from "./names.ts";

/** The longest that a Lambda function runs. */
const ACCESS_MS = 15 * MINUTE;

/** Stands from a launch until a server has made progress, and keeps a second launch from following. */
interface Launch extends Stored {
  readonly notBefore: number;
  readonly failures: number;
}

function launchKey(mailbox: string): Key {
  return mailboxKey(mailbox, "launch");
}

export function defaultServerFor({ defaultServers = [] }: Settings, queue: Queue): DefaultServer | undefined {
  // Whoever asked for replies will come back for them.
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
export async function launchDefaultServer(
  { context, id }: Mailbox,
  queue: Queue,
): Promise<number | undefined> {
  const { functionArn } = defaultServerFor(context.settings, queue) ?? {};
  if (!functionArn) return undefined;
  const { table, clock, settings } = context;
  const now = clock.now();
  const last = await table.get<Launch>(launchKey(id));
  if (last && now < last.notBefore) return last.notBefore;

  const failures = last ? last.failures + 1 : 0;
  const notBefore = now + Math.min(MINUTE * 2 ** failures, HOUR);
  const claimed = await table.put<Launch>({ ...launchKey(id), notBefore, failures, ttl: ttlAt(now + DAY) }, [
    last ? ["notBefore", "=", last.notBefore] : ["notBefore", "absent"],
  ]);
  if (!claimed) return notBefore;
  if (last) context.log.warn("launching a default server again", { mailbox: id, failures });

  const { node, type, version } = queue;
  const expiresAt = now + ACCESS_MS;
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
  await context.launcher.launch(functionArn, event);
  return notBefore;
}

/** The server has acknowledged a message or found the queue empty, so the next launch need not wait. */
export async function noteProgress({ context, id }: Mailbox, queue: Queue): Promise<void> {
  if (defaultServerFor(context.settings, queue)) await context.table.delete(launchKey(id));
}
