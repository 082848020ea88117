/** The peer's relay as the relay under test dials it: a loopback server that takes all that is forwarded to it. */

import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { WebSocketServer } from "ws";
import { readFrames } from "../support/apex-frames.ts";
import type { Site } from "../support/chain.ts";
import { Inbox } from "../support/inbox.ts";

export const PEER = "b.example";

export class Peer {
  /** The payloads that have been forwarded. */
  readonly inbox = new Inbox<string>();
  readonly #server = new WebSocketServer({ host: "127.0.0.1", port: 0 });

  static async start(site: Site): Promise<Peer> {
    const peer = new Peer();
    peer.#server.on("connection", (link) =>
      link.on("message", (message) => {
        for (const { id, payload } of readFrames(String(message))) {
          peer.inbox.put(payload);
          link.send(`RPY ${id}\n<ok/>`);
        }
      }),
    );
    await once(peer.#server, "listening");
    const url = `ws://127.0.0.1:${(peer.#server.address() as AddressInfo).port}`;
    await site.addPeer({ domain: PEER, apexUrl: url, wosUrl: url, token: "unchecked", trusted: true });
    return peer;
  }

  stop(): void {
    for (const link of this.#server.clients) link.terminate();
    this.#server.close();
  }
}
