/** Telling the sender of a message that its queue's server has put it off for the last time. */

import { readParked, type UndeliveredTimer } from "../../core/mailbox/index.ts";
import { arm } from "../../core/runtime/deadlines.ts";
import { eachChunk, runJob } from "../../core/runtime/jobs.ts";
import { formatMessageId, NO_QUEUE } from "../codec/identifiers.ts";
import { formatStream, parseStream } from "../codec/stream.ts";
import { identifyCommands, isCommand } from "../codec/triplets.ts";
import { FAILED, type Triplet } from "../codec/types.ts";
import type { WosContext } from "../context.ts";
import { decodePacket, type Packet } from "../network/packet.ts";
import { sendIfPossible } from "../network/send.ts";
import { stampOnce } from "./names.ts";

/** A message may have thousands of commands, whose replies would not fit one message. */
const MAX_REPLIES = 100;
const SET_ASIDE: Triplet = {
  type: "METADATA",
  name: FAILED,
  value: "the server could not handle it, and it has been set aside",
};

/** Each command gets a reply that says so. Whoever sent any other kind of message has a timeout of its own. */
export async function replyToSetAside(context: WosContext, timer: UndeliveredTimer): Promise<void> {
  if (timer.cause !== "set-aside") return;
  const entries = await readParked(context.table, timer.mailbox, timer.entries);
  const replying = eachChunk(entries, 1, async (chunk) => {
    for (const { id, body } of chunk) await replyTo(context, decodePacket(body), id);
  });
  await runJob(context, replying, (rest) =>
    arm(context, { ...timer, due: context.clock.now(), entries: rest.map(({ id }) => id) }),
  );
}

async function replyTo(context: WosContext, packet: Packet, entry: string): Promise<void> {
  if (packet.kind !== "connectionless") return;
  const { from, to, version, stream } = packet;
  const commands = parseStream(stream).triplets.filter((each) => isCommand(each) && each.type !== "REPLY");
  if (commands.length === 0) return;
  const { timestamp, retry } = await stampOnce(context, to, "set aside", entry);
  const id = formatMessageId(to, NO_QUEUE, timestamp);
  const replies = commands
    .slice(0, MAX_REPLIES)
    .flatMap(({ value }): Triplet[] => [{ type: "REPLY", name: value, value: "" }, SET_ASIDE]);
  const triplets = identifyCommands(replies, id);
  await sendIfPossible(context, {
    kind: "connectionless",
    id,
    from: to,
    to: from,
    version,
    stream: formatStream({ triplets }),
    retry,
    promised: true,
  });
}
