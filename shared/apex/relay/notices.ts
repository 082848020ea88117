/** Sending a service's notices to its subscribers. A notice that goes straight to a socket is not stored or answered. */

import { orClose } from "../../core/connection/patience.ts";
import { callBudget, spend } from "../../core/identity/budgets.ts";
import { postsFor, unmetered } from "../../core/identity/meter.ts";
import type { Delivery } from "../../core/mailbox/index.ts";
import type { Posted } from "../../core/ports.ts";
import { all, allOf } from "../../core/runtime/context.ts";
import { groupBy, sum } from "../../core/values/lists.ts";
import { byteLength } from "../../core/values/text.ts";
import type { Copy } from "./copy.ts";
import { detachAll } from "./endpoints.ts";
import { noticePart, postParts, type Socket } from "./post.ts";
import { route } from "./route.ts";
import type { ApexContext } from "./service.ts";

export interface Letter {
  readonly copy: Copy;
  /** The sockets that it goes straight to. Without them it is routed by its address, as any datagram is. */
  readonly sockets?: readonly Socket[];
}

interface Post {
  readonly socket: Socket;
  readonly copy: Copy;
}

/**
 * Sends all side by side, so that a slow socket delays no other, and gives what became of each. A letter is "busy" if
 * one of its sockets was closed as slow or its route refused it, and "gone" if none of its sockets is there.
 */
export async function sendLetters(context: ApexContext, letters: readonly Letter[]): Promise<Posted[]> {
  const posts = letters.flatMap(({ copy, sockets = [] }) => sockets.map((socket) => ({ socket, copy })));
  const posted = new Map<string, Posted>();
  // What it takes to deal with a socket that is slow or gone is no doing of the sender's.
  const uncounted = unmetered(context);
  const posting = [...groupBy(posts, ({ socket }) => socket.connection)].map(async ([connection, own]) => {
    const post = (): Promise<Delivery> => {
      const parts = own.map(({ copy }) => noticePart(connection, context.randomId(), copy.payload));
      return postParts(uncounted, own[0].socket, parts, orClose("apex"));
    };
    // A notice does no harm if it comes twice, so a post whose outcome is not known is made once more.
    const { result } = await post().catch(post);
    posted.set(connection, result);
    if (result !== "sent") await detachAll(uncounted, connection);
    await chargeFor(context, own);
  });
  const routed = letters.flatMap(({ copy, sockets }) => (sockets ? [] : copy));
  const [placements] = await allOf(route(context, routed), all(posting));
  return letters.map(({ copy, sockets }) => {
    if (!sockets) return placements.get(copy)?.is === "refused" ? "busy" : "sent";
    const results = sockets.map(({ connection }) => posted.get(connection));
    return results.includes("busy") ? "busy" : results.includes("sent") ? "sent" : "gone";
  });
}

/** The sender pays for one notice to a socket. Its user, who has subscribed more than once, pays for the other posts. */
async function chargeFor(
  context: ApexContext,
  [first, ...others]: readonly [Post, ...Post[]],
): Promise<void> {
  const bytesOf = ({ copy }: Post): number => byteLength(copy.payload);
  const sendersShare = postsFor(bytesOf(first));
  context.meter?.add(sendersShare);
  if (others.length === 0) return;
  const rest = first.socket.batch
    ? postsFor(sum([first, ...others], bytesOf)) - sendersShare
    : sum(others, (each) => postsFor(bytesOf(each)));
  await spend(context, callBudget(context.settings, { kind: "endpoint", name: first.copy.recipient }), rest);
}
