/** Nodes that send connectionless messages, and servers that take turns at the queue. */

import { SECOND } from "../../shared/core/limits.ts";
import type { Message } from "../../shared/wos/codec/types.ts";
import type { Deployment } from "../world/deployment.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";
import { WosActor } from "./wos-actor.ts";
import type { WosLedger } from "./wos-ledger.ts";

export const VERSION = "counting/1";

export class Sender extends WosActor {
  readonly #ledger: WosLedger;
  readonly #to: string;
  #left: number;
  #unconfirmed: number | undefined;

  constructor(world: World, deployment: Deployment, node: string, ledger: WosLedger, to: string) {
    super(world, deployment, node);
    this.#ledger = ledger;
    this.#to = to;
    this.#left = world.random.between(2, 10);
  }

  override sendMore(count: number): void {
    this.#left = count;
  }

  protected async converse(socket: Socket): Promise<void> {
    const { time, random } = this.world;
    if (this.world.stormy && random.chance(0.15))
      await this.call(socket, "WOS_FindServers", { version: VERSION }, 5);
    while (socket.isAlive && (this.#unconfirmed !== undefined || this.#left-- > 0)) {
      this.#unconfirmed ??= this.#ledger.add(this.node, this.#to);
      const number = this.#unconfirmed;
      const triplets = [{ type: "EXECUTE", name: String(number) }];
      const { reason } = await this.call(socket, "WOSP_SendMessage", {
        host: this.#to,
        version: VERSION,
        triplets,
        key: `key-${number}`,
      });
      if (reason === "lost") return;
      if (reason) this.world.count("mailboxFull");
      Object.assign(this.#ledger.messages[number] ?? {}, { isAccepted: !reason });
      this.#unconfirmed = undefined;
      this.world.progressed();
      await time.sleep(random.pick([0, 0, 50, 2 * SECOND, 8 * SECOND]));
    }
    if (this.#ledger.faults.areDrawn) await this.#readReplies(socket);
  }

  async #readReplies(socket: Socket): Promise<void> {
    const { result } = await this.call<{ mqid: string }>(socket, "WOS_RegisterConnectionlessServer", {
      version: VERSION,
    });
    if (!result) return socket.close(4000);
    while (socket.isAlive) {
      const { result: message } = await this.wait(socket, result.mqid);
      if (message?.kind === "connectionless") this.#ledger.reported(message.triplets[0]?.name ?? "");
    }
  }
}

export class Server extends WosActor {
  readonly #ledger: WosLedger;
  #isShuttingDown = false;

  constructor(world: World, deployment: Deployment, node: string, ledger: WosLedger) {
    super(world, deployment, node);
    this.#ledger = ledger;
  }

  /** It keeps its socket and its queue, and asks for no further message. */
  beginShutdown(): void {
    this.#isShuttingDown = true;
  }

  protected override onPresence(isPresent: boolean): void {
    this.#ledger.serversPresent += isPresent ? 1 : -1;
  }

  protected async converse(socket: Socket): Promise<void> {
    const { world } = this;
    const asked = world.time.now;
    this.#ledger.serverSockets.push(socket);
    const { result } = await this.call<{ mqid: string }>(socket, "WOS_RegisterConnectionlessServer", {
      version: VERSION,
    });
    if (!result) return socket.close(4000);
    const { mqid } = result;
    const isRival = ({ session }: Socket): boolean => session.instance?.id !== socket.session.instance?.id;
    const rival = this.#ledger.servers.find(
      (each) => each.mqid === mqid && each.socket.isAlive && each.since < asked && isRival(each.socket),
    );
    world.check(!rival, 4, `the queue ${mqid} has two servers`);
    this.#ledger.servers.push({ mqid, socket, since: world.time.now });

    while (socket.isAlive && !this.#isShuttingDown) {
      const { result: message, reason } = await this.wait(socket, mqid);
      world.check(!reason || reason === "lost", 4, `the server of ${mqid} was told ${reason}`);
      if (message?.kind === "connectionless") await this.#handle(socket, mqid, message);
    }
  }

  async #handle(
    socket: Socket,
    mqid: string,
    { id, attempt = 1, triplets }: Message & { kind: "connectionless" },
  ): Promise<void> {
    const { world } = this;
    const number = Number(triplets[0]?.name);
    this.#ledger.received(number, id, attempt, this.node, socket);
    const message = this.#ledger.messages[number];
    if (!message) return;
    // A slow handler lets a backlog grow.
    if (world.stormy) await world.time.sleep(world.random.pick([0, 0, 0, 3 * SECOND]));
    if (attempt <= message.failures) {
      if (!message.deferred.has(attempt)) world.progressed();
      message.deferred.add(attempt);
      await this.call(socket, "WOS_Defer", { mqid, id });
      return;
    }
    message.isHandled = true;
    if (world.random.chance(0.3)) await this.call(socket, "WOS_Acknowledge", { mqid, id });
  }
}
