/** What WOS applications have sent and seen, and the guarantees checked against it. */

import type { Settings } from "../../shared/core/settings.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";
import { type Debt, HandlerFaults, type Handling, type Ledger } from "./ledger.ts";

export interface Posted extends Handling {
  readonly from: string;
  readonly to: string;
  readonly sentAt: number;
  isAccepted?: boolean;
  id?: string;
  isHandled?: boolean;
  /** Its sender has had the reply that says that it was set aside. */
  isReported?: boolean;
}

export class WosLedger implements Ledger {
  readonly messages: Posted[] = [];
  /** Each MQID that a server has been given, and its socket. */
  readonly servers: { mqid: string; socket: Socket; since: number }[] = [];
  /** Every socket that a server has had, whether or not it learnt of its registration. */
  readonly serverSockets: Socket[] = [];
  /** How many servers should be there now. */
  serversPresent = 0;
  readonly faults: HandlerFaults;
  readonly #world: World;
  readonly #maxAttempts: number;
  readonly #latest = new Map<string, number>();

  constructor(world: World, settings: Settings) {
    this.#world = world;
    this.#maxAttempts = settings.maxAttempts;
    this.faults = new HandlerFaults(world, settings);
  }

  /** Gives the new message's number. */
  add(from: string, to: string): number {
    const { time } = this.#world;
    const failures = this.faults.draw();
    return this.messages.push({ from, to, sentAt: time.now, failures, deferred: new Set() }) - 1;
  }

  received(number: number, id: string, attempt: number, node: string, socket: Socket): void {
    const world = this.#world;
    const message = this.messages[number];
    world.check(message?.to === node, 2, `message ${number} came to ${node}`);
    if (!message) return;
    world.check((message.id ?? id) === id, 2, `message ${number} came again under another id`);
    world.check(attempt === 1 || message.deferred.has(attempt - 1), 6, `message ${number} lost an attempt`);
    world.count(message.id ? "redelivery" : "wosDelivered");
    if (message.id) return;
    message.id = id;
    world.progressed();
    const flow = `${message.from} ${socket.session.connection}`;
    const latest = this.#latest.get(flow) ?? -1;
    const isInOrder = latest < number || !message.isAccepted || this.#mayHaveLaterHalf(socket, message);
    world.check(isInOrder, 2, `message ${number} came after ${latest}`);
    this.#latest.set(flow, Math.max(latest, number));
  }

  /** The reply to a command says that its message was set aside. */
  reported(commandId: string): void {
    const message = this.messages.find(({ id }) => id !== undefined && commandId.startsWith(id));
    const isRight = message?.deferred.has(this.#maxAttempts) ?? false;
    this.#world.check(isRight, 6, `${commandId} was set aside before its last attempt`);
    this.#world.count("wosSetAsideReported");
    if (message && !message.isReported) this.#world.progressed();
    if (message) message.isReported = true;
  }

  redriving(): void {
    this.faults.mend();
    for (const message of this.messages) Object.assign(message, { failures: 0, isReported: false });
  }

  owed(): Debt | undefined {
    if (this.serversPresent === 0) return undefined;
    const number = this.messages.findIndex(
      ({ isAccepted, isHandled, isReported }) => isAccepted && !isHandled && !isReported,
    );
    return number < 0 ? undefined : { what: `WOS message ${number}`, guarantee: 1 };
  }

  /**
   * A server that takes over a queue in the middle of a transfer works on its later half. If the server with the
   * earlier half then leaves, that comes behind, for this and any later server of the queue.
   */
  #mayHaveLaterHalf(socket: Socket, { sentAt }: Posted): boolean {
    const queue = this.servers.find((each) => each.socket === socket)?.mqid;
    const lost = this.serverSockets.filter(({ isAlive }) => !isAlive);
    const connectedAt = ({ session }: Socket): number => session.instance?.connectedAt ?? 0;
    const tookOverBeside = (other: Socket): boolean =>
      this.servers.some(
        ({ mqid, since, socket: taker }) =>
          mqid === queue &&
          since >= sentAt &&
          other.session.instance?.id !== taker.session.instance?.id &&
          connectedAt(other) <= since &&
          other.closedAt >= connectedAt(taker),
      );
    // One loss began the transfer, and the other is that of the server with the earlier half.
    return lost.length > 1 && lost.some(tookOverBeside);
  }
}
