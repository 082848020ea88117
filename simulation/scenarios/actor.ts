/** What simulated applications share: coming and going with the run's phases, and waiting for answers. */

import { MINUTE, SECOND } from "../../shared/core/limits.ts";
import type { Socket } from "../world/socket.ts";
import type { World } from "../world/world.ts";

/** Like the SDK, an actor gives up a socket that leaves it unanswered for this long. */
const PATIENCE_MS = 35 * SECOND;

export abstract class Actor {
  protected readonly world: World;
  protected socket: Socket | undefined;
  #isWanted = false;
  #isRunning = false;
  readonly #open = new Map<string, (answer?: never) => void>();

  constructor(world: World) {
    this.world = world;
  }

  /** Connects, and keeps reconnecting until told to leave. */
  async arrive(): Promise<void> {
    const { world } = this;
    if (!this.#isWanted) this.onPresence(true);
    this.#isWanted = true;
    if (this.#isRunning) return;
    this.#isRunning = true;
    await world.time.sleep(world.random.between(0, 5 * SECOND));
    while (this.#isWanted) {
      const socket = this.connect();
      this.socket = socket;
      const closed = new Promise<void>((resolve) => {
        socket.onClose = () => {
          for (const settle of this.#open.values()) settle();
          resolve();
        };
      });
      if (world.stormy) world.time.after(world.random.between(200, 60 * SECOND), () => this.#cut(socket));
      await this.converse(socket, closed);
      await closed;
      await world.time.sleep(world.stormy ? world.random.pick([5, 300, 3000, 20_000]) : MINUTE);
    }
    this.#isRunning = false;
  }

  /** Has it send some more messages on its next socket. */
  sendMore(_count: number): void {}

  leave(): void {
    if (this.#isWanted) this.onPresence(false);
    this.#isWanted = false;
    this.socket?.close(1000);
  }

  /** Whether it now wants to be connected. */
  protected onPresence(_isPresent: boolean): void {}

  protected abstract connect(): Socket;

  /** Whatever the application does on one socket. */
  protected abstract converse(socket: Socket, closed: Promise<void>): Promise<void>;

  /** The answer under `id`, or nothing if the socket is lost first. `takes` is how long it may rightly take. */
  protected answerTo<T>(socket: Socket, id: string, takes = 0, overdue?: () => void): Promise<T | undefined> {
    if (!socket.isAlive) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const settle = (answer?: T): void => {
        this.#open.delete(id);
        resolve(answer);
      };
      this.#open.set(id, settle);
      if (takes === Infinity) return;
      this.world.time.after(takes + PATIENCE_MS, () => {
        if (this.#open.get(id) !== settle) return;
        overdue?.();
        socket.close(4000);
      });
    });
  }

  /** False if nothing was waiting for it. */
  protected answered(id: string, answer: unknown): boolean {
    const settle = this.#open.get(id);
    settle?.(answer as never);
    return settle !== undefined;
  }

  #cut(socket: Socket): void {
    if (!this.world.stormy) return;
    if (this.world.random.chance(0.4)) socket.vanish();
    else socket.close(this.world.random.pick([1001, 1006]));
  }
}
