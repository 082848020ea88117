/** Dispatching a connectionless message among a node's queues (the paper's section 3.2). */

import { alreadyHeld, REMEMBERED_FOR_MS } from "../../core/mailbox/index.ts";
import { all } from "../../core/runtime/context.ts";
import { type Stored, ttlAt } from "../../core/table.ts";
import { groupBy } from "../../core/values/lists.ts";
import { replyAddressOf } from "../codec/identifiers.ts";
import { formatStream, parseStream } from "../codec/stream.ts";
import { splitBy } from "../codec/triplets.ts";
import type { Triplet } from "../codec/types.ts";
import type { WosContext } from "../context.ts";
import type { PacketOf } from "../network/packet.ts";
import { enqueue, entryIdOf, queueMailbox } from "./mailboxes.ts";
import {
  connectionlessQueues,
  mailboxIdOf,
  nodeKey,
  type QueueAndRecord,
  queueWith,
  readQueue,
} from "./names.ts";
import { queueForCommands } from "./succession.ts";

async function commandQueue(
  context: WosContext,
  packet: PacketOf<"connectionless">,
): Promise<QueueAndRecord> {
  const queues = await connectionlessQueues(context, packet.to, packet.version);
  const [first] = queues;
  if (queues.length === 1) return first;
  const attended = await queueForCommands(queueMailbox(context, first.queue), queues);
  if (packet.retry === undefined) return attended;

  // A queue knows only its own repeats, so all tries of a message must go to the same one. A try made
  // while the default queue was alone has left no note, only that queue's mark.
  const entry = entryIdOf(packet.id);
  const wentToFirst =
    packet.retry && (await alreadyHeld(queueMailbox(context, first.queue), [entry])).has(entry);
  const note = await context.table.update<Stored & { slot: number }>(
    nodeKey(packet.to, `dispatch#${entry}`),
    {
      setIfAbsent: {
        slot: (wentToFirst ? first : attended).queue.slot,
        ttl: ttlAt(context.clock.now() + REMEMBERED_FOR_MS),
      },
    },
  );
  return queues.find(({ queue }) => queue.slot === note?.slot) ?? attended;
}

export async function receiveConnectionless(
  context: WosContext,
  packet: PacketOf<"connectionless">,
): Promise<void> {
  const { triplets } = parseStream(packet.stream);
  const mqidNamedBy = (head?: Triplet): string => {
    const address = head?.type === "REPLY" ? replyAddressOf(head.name) : undefined;
    return address?.host === packet.to ? address.mqid : "";
  };

  // A reply to a queue that is no more goes where commands go, so that it is not lost.
  const named = await all(
    [...splitBy(triplets, mqidNamedBy).keys()].map(async (mqid) => {
      const queue = mqid ? await queueWith(context, packet.to, mqid) : undefined;
      const isOwn = queue?.type === "connectionless";
      return { mqid, isOwn, seen: await (isOwn ? readQueue(context, queue) : commandQueue(context, packet)) };
    }),
  );
  const byMailbox = groupBy(named, ({ seen }) => mailboxIdOf(seen.queue));
  const destinations = new Map(
    [...byMailbox.values()].flatMap((same) => same.map(({ mqid }) => [mqid, same[0].seen])),
  );

  const forCommands = named.find(({ isOwn }) => !isOwn)?.mqid;
  await all(
    [...splitBy(triplets, (head) => destinations.get(mqidNamedBy(head)))].map(([seen, share]) => {
      const hasCommands = forCommands !== undefined && seen === destinations.get(forCommands);
      const stream = formatStream({ triplets: share });
      const transferableAt = hasCommands ? context.clock.now() : undefined;
      return seen && enqueue(context, seen, { ...packet, stream }, { transferableAt });
    }),
  );
}
